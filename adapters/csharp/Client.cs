using System;
using System.Diagnostics;
using System.IO;
using System.Linq;
using System.Text.RegularExpressions;
using System.Threading;

namespace Pepstream
{
    /// <summary>
    /// The client of one run. It connects in the background, so the service need not be there yet. All sockets and
    /// disk writes are on its own thread. If the run's name is taken, -2, -3 ... is added.
    /// </summary>
    public sealed class Client : IDisposable
    {
        const int LargestMessageBytes = 16 << 20, FirstPauseMs = 50, LongestPauseMs = 1000, HandshakeMs = 10000;
        const int Events = ZmqSocket.ConnectRetried | ZmqSocket.Closed | ZmqSocket.Disconnected | ZmqSocket.KeyRefused
            | ZmqSocket.HandshakeFailed | ZmqSocket.HandshakeBroken | ZmqSocket.HandshakeSucceeded;

        public readonly Tables Tables;

        readonly string name;
        readonly string[] keys;  // public, secret, the service's
        readonly Options options;
        readonly Spool spool;
        readonly Session session;
        readonly Thread thread;
        readonly ZmqSocket bell, ringer;
        volatile bool stopping, finished;
        volatile string problem;
        bool dropping;
        int pauseMs = FirstPauseMs;

        public Client(string run, Options options = null)
        {
            this.options = options = options ?? new Options();
            if (string.IsNullOrEmpty(run) || run.Length > 200 || run.Any(char.IsControl))
                throw new ArgumentException("a run's name has 1 to 200 characters, and no control characters");
            if (!Regex.IsMatch(options.Address, @"^(tcp://(\[[\da-fA-F:]+\]|[\w.-]+):\d{1,5}|ipc://.+)$"))
                throw new ArgumentException(options.Address + " is not an address: write it as tcp://HOST:PORT");
            MessagePack.Pack(options.Metadata);  // throws now for what could not be sent later
            name = run;
            keys = options.KeyFile == null ? null : ReadKeys(options.KeyFile);
            bell = new ZmqSocket(ZmqSocket.Pair);
            ringer = new ZmqSocket(ZmqSocket.Pair);
            string bellAddress = "inproc://" + Guid.NewGuid();
            bell.Bind(bellAddress);
            ringer.Connect(bellAddress);
            Tables = new Tables(options.TableRows);
            spool = new Spool(options.SpoolFolder, options.SpoolBytes, options.Say);
            session = new Session(run, options, spool, Tables);
            thread = new Thread(Work) { IsBackground = true, Name = "pepstream-client" };
            thread.Start();
        }

        /// <summary>The run's name at the service.</summary>
        public string Run => session.Run;

        public bool Online => session.State == State.Streaming || session.State == State.Closing;

        /// <summary>Every scan up to this seq is on the service's disk.</summary>
        public long Stored => Interlocked.Read(ref session.Stored);

        /// <summary>How many scans Send could not take.</summary>
        public long Dropped { get; private set; }

        /// <summary>Hands over a scan of any level and returns its seq, at once. 0 means it was dropped.</summary>
        public long Send(Scan scan)
        {
            lock (ringer)
            {
                byte[] frame = scan.Pack(name, spool.Last + 1);
                string obstacle = session.Ended || finished ? "the run has ended"
                    : frame.Length > LargestMessageBytes ? "a scan is larger than a message may be"
                    : spool.Add(frame) ? null : "the spool is full";
                if (obstacle != null && !dropping)
                    ThreadPool.QueueUserWorkItem(_ => options.Say("dropping scans: " + obstacle));
                dropping = obstacle != null;
                if (dropping)
                {
                    Dropped++;
                    return 0;
                }
                if (scan.RetentionTimeS != null) session.RetentionTimeS = (float)scan.RetentionTimeS;
                Ring();
                return spool.Last;
            }
        }

        /// <summary>Returns at once. What is left of the run is delivered and closed in the background.</summary>
        public void End()
        {
            lock (ringer) session.Ended = true;
            Ring();
        }

        /// <summary>Ends the run, waits until all of it is stored, and returns the service's summary.</summary>
        /// <exception cref="TimeoutException">The client goes on trying until it is disposed of.</exception>
        public Map Close(TimeSpan timeout)
        {
            End();
            thread.Join(timeout);
            return session.Summary ?? throw new TimeoutException(problem ?? "the service is slow to answer");
        }

        /// <summary>Stops now. What is not stored stays in the spool, for <c>pepstream replay --spool</c>.</summary>
        public void Dispose()
        {
            stopping = true;
            Ring();
            if (Thread.CurrentThread != thread) thread.Join();
        }

        void Ring()
        {
            lock (ringer)
                if (!finished) ringer.Send(new byte[0]);
        }

        void Work()
        {
            while (!stopping)
            {
                string cause;
                try
                {
                    cause = Converse();
                }
                catch (Exception error)  // on a background thread it would end the acquisition's whole program
                {
                    cause = $"cannot talk to {options.Address}: {error.Message}";
                }
                if (session.State == State.Closed) break;
                session.Disconnected();
                if (cause != problem && !stopping) options.Say(cause + "; the scans are kept");
                problem = cause;
                Wait(pauseMs, null);
                pauseMs = Math.Min(2 * pauseMs, LongestPauseMs);
            }
            lock (ringer) finished = true;
            spool.Persist();
            spool.Release(session.State == State.Closed);
            ringer.Dispose();
            bell.Dispose();
        }

        /// <summary>One connection from start to end. Returns why it ended.</summary>
        string Converse()
        {
            using (ZmqSocket dealer = NewDealer(), monitor = dealer.Monitor(Events))
            {
                try
                {
                    dealer.Connect(options.Address);
                    byte[] news = Wait(HandshakeMs, monitor);
                    switch (news == null ? ZmqSocket.Closed : BitConverter.ToUInt16(news, 0))
                    {
                        case ZmqSocket.HandshakeSucceeded:
                            monitor.Receive();  // an event's second frame is the address
                            return Exchange(dealer, monitor);
                        case ZmqSocket.Closed:
                        case ZmqSocket.ConnectRetried:
                            return "no service answers at " + options.Address;
                        case ZmqSocket.KeyRefused:
                            return $"the service at {options.Address} does not accept this key";
                        default:
                            return options.Address + " hung up: is it the --scans address, and is the key right?";
                    }
                }
                finally
                {
                    dealer.StopMonitor();
                }
            }
        }

        ZmqSocket NewDealer()
        {
            var dealer = new ZmqSocket(ZmqSocket.Dealer);
            // ZeroMQ would reconnect unnoticed and deliver queued scans ahead of "open".
            dealer.Set(ZmqSocket.ReconnectInterval, -1);
            dealer.Set(ZmqSocket.SendLimit, 0);  // the session's window bounds both queues
            dealer.Set(ZmqSocket.ReceiveLimit, 0);
            dealer.Set(ZmqSocket.Ipv6, options.Address.Contains("[") ? 1 : 0);
            dealer.Set(ZmqSocket.ConnectTimeout, 3000);
            dealer.Set(ZmqSocket.HandshakeInterval, 5000);
            dealer.Set(ZmqSocket.HeartbeatInterval, 2000);
            dealer.Set(ZmqSocket.HeartbeatTimeout, 10000);
            if (keys == null) return dealer;
            dealer.Set(ZmqSocket.CurvePublicKey, keys[0]);
            dealer.Set(ZmqSocket.CurveSecretKey, keys[1]);
            dealer.Set(ZmqSocket.CurveServerKey, keys[2]);
            return dealer;
        }

        string Exchange(ZmqSocket dealer, ZmqSocket monitor)
        {
            session.Connected();
            while (!stopping)
            {
                spool.Persist();
                if (!session.Outgoing().All(dealer.Send)) break;
                ZmqSocket.Wait(-1, dealer, monitor, bell);
                while (bell.Receive() != null) continue;
                long stored = Stored;
                for (byte[] frame; (frame = dealer.Receive()) != null;)
                {
                    session.Receive(frame);
                    if (session.State == State.Offline || session.State == State.Closed)
                        return session.Refusal ?? $"the service at {options.Address} cannot take scans just now";
                }
                if (monitor.Receive() != null) break;
                if (Online) problem = null;
                if (Stored > stored) pauseMs = FirstPauseMs;
            }
            return $"the connection to {options.Address} was lost";
        }

        /// <summary>Spools the scans that come, until the time is up or the monitor has a frame to return.</summary>
        byte[] Wait(int timeoutMs, ZmqSocket monitor)
        {
            var clock = Stopwatch.StartNew();
            for (long leftMs; !stopping && (leftMs = timeoutMs - clock.ElapsedMilliseconds) > 0;)
            {
                spool.Persist();
                ZmqSocket.Wait((int)leftMs, monitor == null ? new[] { bell } : new[] { bell, monitor });
                while (bell.Receive() != null) continue;
                if (monitor?.Receive() is byte[] news) return news;
            }
            return null;
        }

        static string[] ReadKeys(string path)
        {
            string text = File.ReadAllText(path);
            return new[] { "public", "secret", "service" }.Select(key =>
            {
                Match line = Regex.Match(text, @"(?i)(?:^|[\r\n])\s*" + key + @"\s*=\s*""([^""]{40})""");
                return line.Success
                    ? line.Groups[1].Value
                    : throw new InvalidDataException($"{path} has no {key} key: a client needs its own NAME.key");
            }).ToArray();
        }
    }
}
