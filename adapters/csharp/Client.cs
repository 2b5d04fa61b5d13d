using System;
using System.Diagnostics;
using System.IO;
using System.Linq;
using System.Text.RegularExpressions;
using System.Threading;

namespace Pepstream
{
    /// <summary>The run is closed, but lacks scans.</summary>
    public sealed class ScansDroppedException : IOException
    {
        /// <summary>The service's summary of the rest.</summary>
        public readonly Map Summary;

        internal ScansDroppedException(string message, Map summary) : base(message) { Summary = summary; }
    }

    /// <summary>
    /// The client of one run. It connects in the background, so the service need not be there yet. All sockets and
    /// disk writes are on its own thread. If the run's name is taken, -2, -3 ... is added. Runs that were left in
    /// the spool for this address are delivered in the background.
    /// </summary>
    public sealed class Client : IDisposable
    {
        const int LargestMessageBytes = 16 << 20, FirstPauseMs = 50, LongestPauseMs = 1000, HandshakeMs = 10000;
        const int RecoveryPatienceMs = 5000, RecoveryPollMs = 20;
        const int Events = ZmqSocket.ConnectRetried | ZmqSocket.Closed | ZmqSocket.Disconnected | ZmqSocket.KeyRefused
            | ZmqSocket.HandshakeFailed | ZmqSocket.HandshakeBroken | ZmqSocket.HandshakeSucceeded;

        public readonly Tables Tables;

        readonly string name;
        readonly string[] keys;  // public, secret, the service's
        readonly Options options;
        readonly Spool spool;
        readonly Session session;
        readonly RecentMs1 recentMs1 = new RecentMs1();
        readonly Thread thread;
        readonly ZmqSocket wakeReader, wakeWriter;
        volatile Thread recovery;
        volatile bool stopping, finished;
        volatile string problem;
        bool dropping;
        int pauseMs = FirstPauseMs;

        public Client(string run, Options options = null) : this(run, options, null) { }

        Client(string run, Options options, Spool leftBehind)
        {
            this.options = options = options ?? new Options();
            if (string.IsNullOrEmpty(run) || run.Length > 200 || run.Any(char.IsControl))
                throw new ArgumentException("a run's name has 1 to 200 characters, and no control characters");
            if (!Regex.IsMatch(options.Address, @"^(tcp://(\[[\da-fA-F:]+\]|[\w.-]+):\d{1,5}|ipc://.+)$"))
                throw new ArgumentException(options.Address + " is not an address: write it as tcp://HOST:PORT");
            MessagePack.Pack(options.Metadata);  // throws now for what could not be sent later
            name = run;
            keys = options.KeyFile == null ? null : ReadKeys(options.KeyFile);
            wakeReader = new ZmqSocket(ZmqSocket.Pair);
            wakeWriter = new ZmqSocket(ZmqSocket.Pair);
            string wakeAddress = "inproc://" + Guid.NewGuid();
            wakeReader.Bind(wakeAddress);
            wakeWriter.Connect(wakeAddress);
            Tables = new Tables(options.TableRows);
            spool = leftBehind ?? new Spool(options, run);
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
            lock (wakeWriter)
            {
                byte[] frame = scan.Pack(name, spool.Last + 1, recentMs1.PrecursorIntensity(scan));
                recentMs1.Add(scan);
                string obstacle = session.Ended || finished ? "the run has ended"
                    : frame.Length > LargestMessageBytes ? "a scan is larger than a message may be"
                    : spool.Add(frame) ? null : "the spool is full";
                if (obstacle != null && !dropping) Say("dropping scans: " + obstacle);
                dropping = obstacle != null;
                if (dropping)
                {
                    Dropped++;
                    if (!session.Ended) Interlocked.Increment(ref session.Dropped);  // else it is no part of the run
                    Wake();
                    return 0;
                }
                if (scan.RetentionTimeS != null) session.RetentionTimeS = (float)scan.RetentionTimeS;
                Wake();
                return spool.Last;
            }
        }

        /// <summary>Returns at once. What is left of the run is delivered and closed in the background.</summary>
        public void End()
        {
            lock (wakeWriter) session.Ended = true;
            Wake();
        }

        /// <summary>
        /// Ends the run, waits until all of it is stored, and returns the service's summary. Earlier runs that are
        /// being delivered from the spool get what is left of the time.
        /// </summary>
        /// <exception cref="TimeoutException">The client goes on trying until it is disposed of.</exception>
        /// <exception cref="ScansDroppedException">The run is closed, but lacks scans.</exception>
        public Map Close(TimeSpan timeout)
        {
            var clock = Stopwatch.StartNew();
            End();
            thread.Join(timeout);
            Map summary = session.Summary ?? throw new TimeoutException(problem ?? "the service is slow to answer");
            if (timeout == Timeout.InfiniteTimeSpan) recovery?.Join();
            else recovery?.Join((int)Math.Max(0, (timeout - clock.Elapsed).TotalMilliseconds));
            return session.Missing == 0 ? summary : throw new ScansDroppedException(Shortfall, summary);
        }

        /// <summary>Stops now. What is not stored stays in the spool, for <c>pepstream replay --spool</c>.</summary>
        public void Dispose()
        {
            stopping = true;
            Wake();
            if (Thread.CurrentThread == thread) return;
            thread.Join();
            if (Thread.CurrentThread != recovery) recovery?.Join();
        }

        internal void Listen(Action<Decision> listener) => session.Listener = listener;

        /// <summary>To the program's log, on another thread, since the caller may be the instrument's.</summary>
        internal void Say(string text) => ThreadPool.QueueUserWorkItem(_ => options.Say(text));

        string Shortfall => $"run {Run} is closed without {session.Missing} dropped scan(s)";

        void StartRecovery()
        {
            if (spool.Record != null || recovery?.IsAlive == true) return;
            var started = new Thread(Recover) { IsBackground = true, Name = "pepstream-recovery" };
            started.Start();
            recovery = started;
        }

        /// <summary>Delivers and closes the runs that were left in the spool, with a client for each.</summary>
        void Recover()
        {
            var quiet = new Options { Address = options.Address, KeyFile = options.KeyFile, OnLog = options.OnLog };
            try
            {
                foreach (Spool left in Spool.LeftBehind(options))
                {
                    using (var client = new Client(left.Record.Text("name"), quiet, left)) Await(client);
                    if (stopping) return;
                }
            }
            catch (Exception error)  // on a background thread it would end the acquisition's whole program
            {
                options.Say("earlier runs stay in the spool: " + error.Message);
            }
        }

        /// <summary>Gives up on a client that is offline, and has had no scan stored for a while.</summary>
        void Await(Client client)
        {
            var clock = Stopwatch.StartNew();
            long stored = 0;
            while (!client.thread.Join(RecoveryPollMs) && !stopping)
            {
                if (client.Stored > stored) clock.Restart();
                stored = client.Stored;
                if (client.session.State == State.Offline && clock.ElapsedMilliseconds > RecoveryPatienceMs) return;
            }
        }

        void Wake()
        {
            lock (wakeWriter)
                if (!finished) wakeWriter.Send(new byte[0]);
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
                spool.ServiceAway = true;
                Wait(pauseMs, null);
                pauseMs = Math.Min(2 * pauseMs, LongestPauseMs);
            }
            lock (wakeWriter) finished = true;
            session.Persist();
            if (session.State == State.Closed && session.Missing > 0) options.Say(Shortfall);
            spool.Release(session.State == State.Closed);
            wakeWriter.Dispose();
            wakeReader.Dispose();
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
            bool wasOnline = false;
            while (!stopping)
            {
                session.Persist();
                if (!session.Outgoing().All(dealer.Send)) break;
                ZmqSocket.Wait(-1, dealer, monitor, wakeReader);
                while (wakeReader.Receive() != null) continue;
                long stored = Stored;
                for (byte[] frame; (frame = dealer.Receive()) != null;)
                {
                    session.Receive(frame);
                    if (session.State == State.Offline || session.State == State.Closed)
                        return session.Refusal ?? $"the service at {options.Address} cannot take scans just now";
                }
                if (monitor.Receive() != null) break;
                if (Online && !wasOnline)
                {
                    wasOnline = true;
                    problem = null;
                    spool.ServiceAway = false;
                    StartRecovery();
                }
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
                session.Persist();
                ZmqSocket.Wait((int)leftMs, monitor == null ? new[] { wakeReader } : new[] { wakeReader, monitor });
                while (wakeReader.Receive() != null) continue;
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
