using System;
using System.Collections.Generic;
using System.Globalization;
using System.Linq;
using System.Threading;
using Pepstream;

/// <summary>Lets test_csharp.py use the library: a line of tab-separated words comes in, and a line goes out.</summary>
static class Driver
{
    static readonly CultureInfo Plain = CultureInfo.InvariantCulture;
    static readonly List<string> Answers = new List<string>(), Log = new List<string>();
    static readonly List<long> Decisions = new List<long>();
    static Client client;
    static DdaLoop loop;
    static Scan sent;
    static readonly List<CustomScan> Placed = new List<CustomScan>();
    static Session session;
    static Spool spool;
    static Tables tables = new Tables(3);

    static void Main()
    {
        CultureInfo.DefaultThreadCurrentCulture = Thread.CurrentThread.CurrentCulture = new CultureInfo("de-DE");
        for (string line; (line = Console.ReadLine()) != null;)
        {
            try
            {
                Console.WriteLine(Text(Obey(line.Split('\t'))));
            }
            catch (Exception error)
            {
                Console.WriteLine(error.GetType().Name + ": " + error.Message);
            }
        }
    }

    static object Obey(string[] words)
    {
        switch (words[0])
        {
            case "open":
                client = new Client(words[1], new Options
                {
                    Address = words[2], SpoolFolder = words[3], SpoolBytes = long.Parse(words[4]),
                    KeyFile = words[5] == "" ? null : words[5], Instrument = "Q \"Exactive\" \u00b5",
                    Metadata = new Dictionary<string, object> { ["gradient"] = new[] { 0.5, 600 } },
                    OnAnswer = answer => Keep(Answers, answer.Whole("seq") + ":" + (answer.Get("psm") as Map)?.Text("proforma")),
                    OnDecision = decision => Keep(Decisions, decision.N),
                    OnLog = text => Keep(Log, text),
                });
                tables = client.Tables;
                return "";
            case "read":
                Scan scan = ScanFrom(words);
                return Line(new object[]
                {
                    scan.Level, scan.Number, scan.RetentionTimeS, scan.PrecursorMz, scan.Charge, scan.InjectionMs,
                    scan.FaimsV, scan.Analyzer, scan.IsolationLowMz,
                });
            case "apply":
                tables.Apply(new Decision
                {
                    N = long.Parse(words[1]), Action = words[2], Mz = Real(words[3]), Charge = int.Parse(words[4]),
                    Ppm = 10, EndS = Real(words[5]), Priority = Real(words[6]),
                });
                return "";
            case "loop":  // without a client
                var method = new Method { FaimsV = Split(words[3]).Select(Real).ToArray(), ApexGrowth = null, MaxInjectionMs = 80 };
                loop = new DdaLoop(
                    tables = new Tables(100), each => sent = each, Log.Add, (Family)Enum.Parse(typeof(Family), words[1]),
                    method, Split(words[2]), each => { Placed.Add(each); return true; });
                return "";
            case "decide":
                Decision decided = Decision.From(MessagePack.Unpack(Convert.FromBase64String(words[1])));
                tables.Apply(decided);
                loop.Hear(decided);
                return "";
            case "take":
                Placed.Clear();
                loop.Take(ScanFrom(words));
                return string.Join("\t", Placed.Select(each =>
                    $"id={each.RunningNumber}|" + Line(each.Values.Select(pair => pair.Key + "=" + pair.Value))));
            case "sent": return Convert.ToBase64String(sent.Pack("run", 1));
            case "expire":
                tables.Expire(Real(words[1]));
                return "";
            case "session":  // without a socket: frames go in and out as Base64
                var options = new Options { SpoolFolder = words[1], OnDecision = decision => Keep(Decisions, decision.N) };
                session = new Session("run", options, spool = new Spool(options, "run"), tables = new Tables(100));
                return "";
            case "connect":
                session.Disconnected();
                session.Connected();
                return "";
            case "receive":
                session.Receive(Convert.FromBase64String(words[1]));
                return session.State;
            case "add":
                spool.Add(Convert.FromBase64String(words[1]));
                session.Persist();
                return "";
            case "outgoing": return Line(session.Outgoing().Select(frame => Convert.ToBase64String(frame)));
            case "dispose":
                client.Dispose();
                return "";
            case "send": return client.Send(ScanFrom(words));
            case "send-from":
                Scan filed = ScanFrom(words);
                filed.File = new SourceFile { Name = words[5], AcquiredAt = DateTimeOffset.FromUnixTimeSeconds(1700000000) };
                filed.Index = filed.Number - 1;
                return client.Send(filed);
            case "close": return client.Close(TimeSpan.FromSeconds(Real(words[1]))).Whole("scans");
            case "run": return client.Run;
            case "online": return client.Online;
            case "stored": return client.Stored;
            case "excluded": return tables.IsExcluded(Real(words[1]), int.Parse(words[2]), Real(words[3]));
            case "rows": return Line(tables.Exclusion.Rows().Select(row => row.N));
            case "answers": lock (Answers) return Line(Answers);
            case "decisions": lock (Decisions) return Line(Decisions);
            case "log": lock (Log) return Line(Log);
            default: throw new ArgumentException(words[0]);
        }
    }

    static Scan ScanFrom(string[] words) =>
        Scan.FromThermo(Split(words[3]).Select(Real), Split(words[4]).Select(Real), Pairs(words[1]), Pairs(words[2]));

    static Dictionary<string, string> Pairs(string text) =>
        Split(text).Select(pair => pair.Split('=')).ToDictionary(pair => pair[0], pair => pair[1]);

    static string[] Split(string text) => text.Split(new[] { '|' }, StringSplitOptions.RemoveEmptyEntries);

    static double Real(string text) => double.Parse(text, Plain);

    static string Text(object value) => Convert.ToString(value, Plain);

    static string Line<T>(IEnumerable<T> values) => string.Join("|", values.Select(value => Text(value)));

    static void Keep<T>(List<T> list, T item)
    {
        lock (list) list.Add(item);
    }
}
