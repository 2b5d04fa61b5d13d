// A stand-in for the part of Thermo's instrument API that the guide's glue uses, with the limits that Thermo describes:
// custom scans wait in a ring of 40 that overwrites its oldest, unknown values are dropped without an error, a scan
// must be disposed of, and a table is swapped whole under an id other than 0. test_steering.py takes the scans.
using System;
using System.Collections.Generic;
using System.Globalization;
using System.Linq;
using System.Threading;
using Pepstream;
using Thermo.Interfaces.InstrumentAccess_V1.Control.Methods;
using Thermo.Interfaces.InstrumentAccess_V1.Control.Scans;
using Thermo.Interfaces.InstrumentAccess_V1.MsScanContainer;
using Texts = System.Collections.Generic.Dictionary<string, string>;

namespace Thermo.Interfaces.InstrumentAccess_V1.Control.Scans
{
    public class IParameterDescription { public string Name; }

    public class ICustomScan { public long RunningNumber; public IDictionary<string, string> Values = new Texts(); }

    public class IScans
    {
        public IParameterDescription[] PossibleParameters;
        internal readonly Queue<ICustomScan> Ring = new Queue<ICustomScan>();
        internal int Fullest;

        public ICustomScan CreateCustomScan() => new ICustomScan();

        public bool SetCustomScan(ICustomScan scan)
        {
            foreach (string name in scan.Values.Keys.Except(PossibleParameters.Select(each => each.Name)).ToList())
                scan.Values.Remove(name);
            if (Ring.Count == 40) Ring.Dequeue();
            Ring.Enqueue(scan);
            Fullest = Math.Max(Fullest, Ring.Count);
            return true;
        }
    }
}

namespace Thermo.Interfaces.InstrumentAccess_V1.Control.Methods
{
    public class ITableRow { public IDictionary<string, string> ColumnValues = new Texts(); }

    public class ITable
    {
        public IList<ITableRow> Rows = new List<ITableRow>();

        public ITableRow CreateRow() => new ITableRow();
    }

    public class IInclusionTable : ITable { }

    public class IExclusionTable : ITable { }

    public class IMethods
    {
        internal readonly Dictionary<string, ITable> InUse = new Dictionary<string, ITable>();

        public ITable CreateTable(Type kind) => (ITable)Activator.CreateInstance(kind);

        public void ReplaceTable(int index, int id, ITable table)
        {
            if (id == 0) throw new ArgumentException("the id must not be 0");
            lock (InUse) InUse[table.GetType().Name] = table;
        }
    }
}

namespace Thermo.Interfaces.InstrumentAccess_V1.MsScanContainer
{
    public class ICentroid { public double Mz, Intensity; }

    public class IInformationSourceAccess
    {
        internal Texts Items;

        public IEnumerable<string> ItemNames => Items.Keys;

        public bool TryGetValue(string name, out string value) => Items.TryGetValue(name, out value);
    }

    public class IMsScan : IDisposable
    {
        public IDictionary<string, string> Header;
        public IInformationSourceAccess Trailer;
        public IEnumerable<ICentroid> Centroids;

        public void Dispose() => Centroids = null;
    }
}

static class StandIn
{
    static readonly Glue Glue = new Glue();
    static readonly IScans Scans = new IScans();
    static readonly IMethods Methods = new IMethods();
    static readonly SemaphoreSlim Answers = new SemaphoreSlim(0);
    static readonly List<string> Log = new List<string>();

    static void Main()
    {
        CultureInfo.DefaultThreadCurrentCulture = Thread.CurrentThread.CurrentCulture = new CultureInfo("de-DE");
        for (string line; (line = Console.ReadLine()) != null;) Console.WriteLine(Obey(line.Split('\t')));
    }

    static object Obey(string[] words)
    {
        switch (words[0])
        {
            case "begin":
                var family = (Family)Enum.Parse(typeof(Family), words[3]);
                var options = new Options
                {
                    Address = words[1], SpoolFolder = words[2], OnAnswer = _ => Answers.Release(),
                    OnLog = text => { lock (Log) Log.Add(text); },
                };
                Scans.PossibleParameters = words.Skip(4).Select(name => new IParameterDescription { Name = name }).ToArray();
                if (words.Length > 4) Glue.Begin("run", options, family, Scans, new Method());
                else Glue.Begin("run", options, family, Methods);
                return "";
            case "ended":  // the instrument starts its next scan before the program hears of the last
                ICustomScan next = Scans.Ring.Count > 0 ? Scans.Ring.Dequeue() : null;
                byte[] peaks = Convert.FromBase64String(words[3]);
                var scan = new IMsScan
                {
                    Header = Pairs(words[1]), Trailer = new IInformationSourceAccess { Items = Pairs(words[2]) },
                    Centroids = Enumerable.Range(0, peaks.Length / 16).Select(i => new ICentroid
                    {
                        Mz = BitConverter.ToDouble(peaks, 16 * i), Intensity = BitConverter.ToDouble(peaks, 16 * i + 8),
                    }),
                };
                Glue.Arrived(scan);
                if (scan.Centroids != null) throw new InvalidOperationException("the scan was not disposed of");
                return next == null ? "" : $"id={next.RunningNumber}|{Line(next.Values)}";
            case "await": return Answers.Wait(100000);
            case "fullest": return Scans.Fullest;
            case "table":
                lock (Methods.InUse)
                    return Methods.InUse.TryGetValue(words[1], out ITable table)
                        ? string.Join("\t", table.Rows.Select(row => Line(row.ColumnValues)))
                        : "";
            case "log": lock (Log) return string.Join("|", Log);
            default: throw new ArgumentException(words[0]);
        }
    }

    static Texts Pairs(string text) =>
        text.Split('|').Select(pair => pair.Split('=')).ToDictionary(pair => pair[0], pair => pair[1]);

    static string Line(IDictionary<string, string> values) =>
        string.Join("|", values.Select(pair => pair.Key + "=" + pair.Value));
}
