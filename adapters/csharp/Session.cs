using System;
using System.Collections.Generic;
using System.Linq;
using System.Threading;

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
        public volatile Action<Decision> Listener;  // the library's own, beside the program's OnDecision
        public long Stored, Dropped;

        readonly string name;
        readonly Map opening;
        readonly Options options;
        readonly Spool spool;
        readonly Tables tables;
        readonly Queue<byte[]> requests = new Queue<byte[]>();
        readonly Queue<KeyValuePair<long, int>> inFlight = new Queue<KeyValuePair<long, int>>();
        readonly List<Map> held = new List<Map>();  // decisions that came ahead of the last awaited answer
        readonly HashSet<long> lost = new HashSet<long>();  // scans that were no longer there to be sent
        readonly HashSet<string> codesLogged = new HashSet<string>();
        long sent, answered, applied, delivered, lastDecision, inFlightBytes, droppedSaved;
        string granted;
        int tries = 1, awaited;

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
            if (spool.Record is Map left)
            {
                opening = left.Get("keys") as Map ?? opening;
                granted = left.Text("granted");
                Run = granted ?? name;
                Dropped = left.Whole("dropped");
                Ended = true;
            }
            SaveRecord();
        }

        /// <summary>How many of the run's scans will never reach the service.</summary>
        public long Missing => Interlocked.Read(ref Dropped) + lost.Count;

        /// <summary>Writes the scans that have come, and the count of those that were dropped.</summary>
        public void Persist()
        {
            spool.Persist();
            if (Interlocked.Read(ref Dropped) != droppedSaved) SaveRecord();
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
            held.Clear();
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
                    Take(message.List("decisions").Cast<Map>());
                    Answer(message);
                    break;
                case "stored":
                    Advance(Stored = Math.Max(Stored, message.Whole("seq")));
                    break;
                case "decisions":
                    Decisions(message);
                    break;
                case "opened":
                    if (State == State.Opening) Open(message);
                    break;
                case "closed":
                    if (State != State.Closing) break;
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
            long stored = message.Whole("stored");
            if (granted == Run ? stored > spool.Last : stored > 0 || true.Equals(message.Get("closed")))
            {
                TakeNextName();
                return;
            }
            granted = Run;
            SaveRecord();
            Refusal = null;
            Stored = sent = stored;
            // Decisions above last_decision may have died with the service, which then gives their numbers out again.
            lastDecision = message.Whole("last_decision");
            delivered = Math.Min(delivered, lastDecision);
            State = lastDecision > 0 ? State.Fetching : State.Streaming;
            awaited = 0;
            // The answer from 0 rebuilds the tables but has no releases, so first ask for what the program missed.
            if (0 < delivered && delivered < lastDecision) RequestDecisions(delivered);
            if (lastDecision > 0) RequestDecisions(0);
        }

        void RequestDecisions(long after)
        {
            Map request = Message("decisions", "after", after);
            request["standing"] = true;
            requests.Enqueue(MessagePack.Pack(request));
            awaited++;
        }

        void TakeNextName()
        {
            string suffix = "-" + ++tries;
            Run = name.Substring(0, Math.Min(name.Length, LongestName - suffix.Length)) + suffix;
            options.Say($"the run name {name} is taken; trying {Run}");
            Connected();
        }

        void Decisions(Map message)
        {
            List<Map> decisions = message.List("decisions").Cast<Map>().ToList();
            long through = message.Whole("through");
            if (State == State.Fetching)
            {
                // An answer has "through". An older service's has not, but it starts with a decision that is on disk.
                bool isPush = message.Get("through") == null && decisions.FirstOrDefault()?.Whole("n") > lastDecision;
                if (isPush || --awaited > 0)
                {
                    held.AddRange(decisions);
                    return;
                }
                // A row that the answer covers and leaves out no longer stands.
                decisions.AddRange(held.Where(each =>
                    each.Whole("n") > through || each.Text("action") == "release" || each.Text("action") == "ms3"));
                held.Clear();
                State = State.Streaming;
            }
            Take(decisions.OrderBy(each => each.Whole("n")));
            applied = Math.Max(applied, through);
            delivered = Math.Max(delivered, through);
        }

        void Take(IEnumerable<Map> decisions)
        {
            foreach (Decision decision in decisions.Select(Decision.From))
            {
                if (decision.N <= applied) continue;
                applied = decision.N;
                tables.Apply(decision);
                if (decision.N <= delivered) continue;
                delivered = decision.N;
                options.Tell(Listener, decision);
                options.Tell(options.OnDecision, decision);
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
            bool hasOtherKey = spool.Record != null && code == "forbidden" && Run == granted;
            bool mayRename = State == State.Opening && !hasOtherKey && tries < 1000;
            if (code == "overloaded" || code == "storage" || code.StartsWith("too_many_"))
            {
                if (code.StartsWith("too_many_") && State == State.Opening) Refusal = message.Text("message");
                Disconnected();
            }
            else if (message.Get("seq") != null) Answer(message);
            else if ((code == "forbidden" || code == "conflict") && mayRename) TakeNextName();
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
            if (frame == null)
            {
                lost.Add(seq);
                return MessagePack.Pack(Message("scan", "seq", seq));
            }
            if (Run == name) return frame;
            Map scan = MessagePack.Unpack(frame);
            scan["run"] = Run;
            return MessagePack.Pack(scan);
        }

        Map Message(string type) => new Map { ["v"] = 1, ["type"] = type, ["run"] = Run };

        Map Message(string type, string key, long value) =>
            new Map { ["v"] = 1, ["type"] = type, ["run"] = Run, [key] = value };

        // It is saved as ended, so that no Python client of the same name adds its scans to these.
        void SaveRecord()
        {
            droppedSaved = Interlocked.Read(ref Dropped);
            spool.SaveRecord(new Map
            {
                ["name"] = name, ["keys"] = opening, ["granted"] = granted, ["ended"] = true,
                ["dropped"] = droppedSaved,
            });
        }
    }
}
