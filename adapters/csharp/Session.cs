using System;
using System.Collections.Generic;
using System.Linq;

namespace Pepstream
{
    internal enum State { Offline, Opening, Fetching, Streaming, Closing, Closed }

    /// <summary>The protocol's logic, without sockets. Each connection starts from what is stored.</summary>
    internal sealed class Session
    {
        const int WindowScans = 512, WindowBytes = 32 << 20, LongestName = 200;

        public volatile State State;
        public volatile bool Ended;
        public volatile string Run, Refusal;
        public volatile Map Summary;
        public volatile float RetentionTimeS = float.MinValue;  // a float, since a double cannot be volatile
        public long Stored;

        readonly string name;
        readonly Map opening;
        readonly Options options;
        readonly Spool spool;
        readonly Tables tables;
        readonly Queue<byte[]> requests = new Queue<byte[]>();
        readonly Queue<KeyValuePair<long, int>> inFlight = new Queue<KeyValuePair<long, int>>();
        readonly List<object> overtakers = new List<object>();
        readonly HashSet<string> codesLogged = new HashSet<string>();
        long sent, answered, applied, delivered, lastDecision, inFlightBytes;
        string granted;
        int tries = 1;

        public Session(string run, Options options, Spool spool, Tables tables)
        {
            Run = name = run;
            this.options = options;
            this.spool = spool;
            this.tables = tables;
            opening = new Map
            {
                ["instrument"] = options.Instrument, ["profile"] = options.Profile, ["metadata"] = options.Metadata,
                ["token"] = Guid.NewGuid().ToString("N"),  // so that another client cannot open the same new run
            };
            SaveRecord();
        }

        public void Connected()
        {
            State = State.Opening;
            Map open = Message("open");
            foreach (var pair in opening) open[pair.Key] = pair.Value;
            open["push"] = true;
            requests.Enqueue(MessagePack.Pack(open));
        }

        /// <summary>Without the service the tables go stale, so the instrument goes back to plain DDA.</summary>
        public void Disconnected()
        {
            State = State.Offline;
            requests.Clear();
            inFlight.Clear();
            overtakers.Clear();
            inFlightBytes = applied = 0;
            tables.Expire(double.PositiveInfinity);
        }

        public IEnumerable<byte[]> Outgoing()
        {
            while (requests.Count > 0) yield return requests.Dequeue();
            tables.Expire(RetentionTimeS);
            if (State != State.Streaming) yield break;
            bool ended = Ended;  // read first: a scan may be added just before the end
            spool.DiscardThrough(Stored);
            while (sent < spool.Sendable && inFlight.Count < WindowScans && inFlightBytes < WindowBytes)
            {
                byte[] frame = Frame(++sent);
                inFlight.Enqueue(new KeyValuePair<long, int>(sent, frame.Length));
                inFlightBytes += frame.Length;
                yield return frame;
            }
            if (!ended || sent < spool.Last) yield break;
            State = State.Closing;
            yield return MessagePack.Pack(Message("close"));
        }

        public void Receive(byte[] frame)
        {
            Map message = MessagePack.Unpack(frame);
            switch (message.Text("type"))
            {
                case "result":
                    Take(message.List("decisions"));
                    Answer(message);
                    break;
                case "stored":
                    Advance(Stored = Math.Max(Stored, message.Whole("seq")));
                    break;
                case "decisions":
                    Burst(message.List("decisions"));
                    break;
                case "opened":
                    if (State == State.Opening) Open(message);
                    break;
                case "closed":
                    Stored = spool.Last;
                    Summary = message.Get("summary") as Map ?? new Map();
                    State = State.Closed;
                    tables.Expire(RetentionTimeS);
                    break;
                case "error":
                    Error(message);
                    break;
            }
        }

        void Open(Map message)
        {
            // Under another run's name, our scans would pass for repeats of its scans and be lost.
            if (granted != Run && (message.Whole("stored") > 0 || true.Equals(message.Get("closed"))))
            {
                TakeNextName();
                return;
            }
            granted = Run;
            SaveRecord();
            Refusal = null;
            Stored = sent = message.Whole("stored");
            // Decisions above last_decision may have died with the service, which then gives their numbers out again.
            lastDecision = message.Whole("last_decision");
            delivered = Math.Min(delivered, lastDecision);
            State = lastDecision > 0 ? State.Fetching : State.Streaming;
            if (lastDecision > 0) requests.Enqueue(MessagePack.Pack(Message("decisions", "after", 0)));
        }

        void TakeNextName()
        {
            string suffix = "-" + ++tries;
            Run = name.Substring(0, Math.Min(name.Length, LongestName - suffix.Length)) + suffix;
            options.Say($"the run name {name} is taken; trying {Run}");
            Connected();
        }

        void Burst(List<object> decisions)
        {
            if (State == State.Fetching)
            {
                if (decisions.Count > 0 && ((Map)decisions[0]).Whole("n") > lastDecision)
                {
                    overtakers.AddRange(decisions);  // pushed ahead of the answer, though they are later
                    return;
                }
                decisions.AddRange(overtakers);
                State = State.Streaming;
            }
            Take(decisions);
        }

        void Take(List<object> decisions)
        {
            foreach (Decision decision in decisions.Select(keys => Decision.From((Map)keys)))
            {
                if (decision.N <= applied) continue;
                applied = decision.N;
                tables.Apply(decision);
                if (decision.N > delivered) options.Tell(options.OnDecision, decision);
                delivered = Math.Max(delivered, decision.N);
            }
        }

        void Answer(Map message)
        {
            long seq = message.Whole("seq");
            Advance(seq);
            if (seq > answered) options.Tell(options.OnAnswer, message);
            answered = Math.Max(answered, seq);
        }

        void Advance(long seq)
        {
            while (inFlight.Count > 0 && inFlight.Peek().Key <= seq) inFlightBytes -= inFlight.Dequeue().Value;
        }

        void Error(Map message)
        {
            string code = message.Text("code");
            if (codesLogged.Add(code)) options.Say("the service refused a message: " + message.Text("message"));
            if (code == "overloaded" || code == "storage" || (code.StartsWith("too_many_") && State == State.Streaming))
                Disconnected();
            else if (message.Get("seq") != null) Answer(message);
            else if ((code == "forbidden" || code == "conflict") && State == State.Opening && tries < 1000)
                TakeNextName();
            else if (State != State.Streaming)
            {
                Refusal = message.Text("message");
                Disconnected();
            }
        }

        byte[] Frame(long seq)
        {
            byte[] frame = spool.Get(seq);
            // A lost scan goes without peaks for the service to refuse, or "stored" would wait for it for ever.
            if (frame == null) return MessagePack.Pack(Message("scan", "seq", seq));
            if (Run == name) return frame;
            Map scan = MessagePack.Unpack(frame);
            scan["run"] = Run;
            return MessagePack.Pack(scan);
        }

        Map Message(string type) => new Map { ["v"] = 1, ["type"] = type, ["run"] = Run };

        Map Message(string type, string key, long value) =>
            new Map { ["v"] = 1, ["type"] = type, ["run"] = Run, [key] = value };

        // It is saved as ended, so that no Python client of the same name adds its scans to these.
        void SaveRecord() =>
            spool.SaveRecord(new Map { ["name"] = name, ["keys"] = opening, ["granted"] = granted, ["ended"] = true });
    }
}
