using System;
using System.Collections.Generic;
using System.Globalization;
using System.Linq;
using System.Text.RegularExpressions;

namespace Pepstream
{
    /// <summary>The file that the instrument writes a run to. Exports cite it.</summary>
    public sealed class SourceFile
    {
        public string Name, Location;
        public string Format = "thermo";
        public DateTimeOffset? AcquiredAt;

        internal Map Keys() => new Map
        {
            ["name"] = Name, ["format"] = Format, ["location"] = Location,
            ["acquired_at"] = AcquiredAt?.ToUnixTimeMilliseconds() / 1e3,
        };
    }

    /// <summary>One spectrum, as plain numbers. Null means that the instrument does not say.</summary>
    public sealed class Scan
    {
        public int Level = 2;
        public double[] Mz = { };
        public float[] Intensity = { };
        public long? Number;
        public double? RetentionTimeS, InjectionMs, FaimsV;
        public double? PrecursorMz, IsolationLowMz, IsolationHighMz;
        public int? Charge;

        /// <summary>If it is null, the client reads it from the MS1 scan in which the precursor was selected.</summary>
        public double? PrecursorIntensity;

        /// <summary>The Number of the scan in which the precursor was selected.</summary>
        public long? Parent;

        /// <summary>The RunningNumber of the custom scan that it answers. It is not sent.</summary>
        public long? AccessId;

        /// <summary>The ions isolated together with the precursor. Of an MS3, all its SPS masses.</summary>
        public double[] FurtherPrecursorsMz = { };

        /// <summary>1/K0 of each peak, for an MS1 scan that spans a range of them.</summary>
        public float[] Mobilities;

        /// <summary>The file that the scan is in, its place among all the spectra there from 0, and its native id.</summary>
        public SourceFile File;
        public long? Index;
        public string Id;

        /// <summary>One of the names in docs/reference/protocol.md, such as "ion_trap", "hcd" and "negative".</summary>
        public string Analyzer, Activation, Polarity;

        /// <summary>
        /// Reads a scan of Thermo's instrument API from its centroids and its two text maps. The families spell their
        /// keys differently, and all the known spellings are taken. A blank or unreadable value is an unknown one.
        /// </summary>
        public static Scan FromThermo(
            IEnumerable<double> mz,
            IEnumerable<double> intensity,
            IEnumerable<KeyValuePair<string, string>> header,
            IEnumerable<KeyValuePair<string, string>> trailer)
        {
            var fields = new Fields(header, trailer);
            double? centre = Positive(fields.Number("precursormass[0]"));
            double? monoisotopic = Positive(fields.Number("monoisotopic m/z"));
            Match order = Regex.Match(fields.Text("msorder") ?? "?", @"^(?:ms)?(\d?)$");
            var scan = new Scan
            {
                Level = !order.Success ? (centre == null ? 1 : 2) : Math.Max(1, int.Parse("0" + order.Groups[1])),
                Mz = mz.ToArray(),
                Intensity = intensity.Select(value => (float)value).ToArray(),
                Number = (long?)fields.Number("scan", "scannumber"),
                AccessId = (long?)Positive(fields.Number("access id")),
                RetentionTimeS = 60 * fields.Number("starttime"),
                InjectionMs = fields.Number("injecttime", "ion injection time (ms)"),
                Analyzer = AnalyzerOf(fields.Text("massanalyzer")),
                Polarity = PolarityOf(fields.Text("polarity")),
            };
            string faims = fields.Text("faims voltage on");
            double? voltage = fields.Number("faims cv");
            bool faimsOn = faims == null ? voltage != 0 : new[] { "true", "on", "yes", "1" }.Contains(faims);
            scan.FaimsV = faimsOn ? voltage : null;
            if (scan.Level == 1) return scan;

            double? width = Positive(fields.Number("isolationwidth[0]", "ms2 isolation width"));
            // A monoisotopic m/z far from the window belongs to another ion.
            double reach = Math.Max(3, (width ?? 0) / 2);
            scan.PrecursorMz = Math.Abs((monoisotopic - centre) ?? 0) <= reach ? monoisotopic ?? centre : centre;
            scan.IsolationLowMz = centre - width / 2;
            scan.IsolationHighMz = centre + width / 2;
            scan.Charge = (int?)Positive(fields.Number("charge state")) * (scan.Polarity == "negative" ? -1 : 1);
            scan.Parent = (long?)Positive(fields.Number("masterscan", "master scan number"));
            var later = fields.Series("precursormass[{0}]").Where(each => each != centre).Distinct().ToArray();
            var notches = SpsMasses(fields).ToArray();
            scan.FurtherPrecursorsMz = scan.Level > 2 && notches.Length > 0 ? notches : later;
            scan.Activation = fields.Text("activationtype[0]", "activationtype");
            return scan;
        }

        internal byte[] Pack(string run, long seq, double? intensityInMs1 = null)
        {
            var keys = new Map
            {
                ["v"] = 1, ["type"] = "scan", ["run"] = run, ["seq"] = seq, ["level"] = Level, ["scan"] = Number,
                ["rt"] = RetentionTimeS, ["injection_ms"] = InjectionMs, ["faims_v"] = FaimsV,
                ["analyzer"] = Analyzer, ["activation"] = Activation,
                ["mz"] = Bytes(Mz), ["intensity"] = Bytes(Intensity),
                ["polarity"] = Polarity, ["parent"] = Parent, ["file"] = File?.Keys(), ["index"] = Index, ["id"] = Id,
            };
            if (Mobilities != null) keys["mobilities"] = Bytes(Mobilities);
            if (FurtherPrecursorsMz?.Length > 0)
                keys["further_precursors"] = FurtherPrecursorsMz.Select(mz => new Map { ["mz"] = mz }).ToList();
            if (PrecursorMz != null)
            {
                object isolation = IsolationLowMz == null ? null : new object[] { IsolationLowMz, IsolationHighMz };
                keys["precursor"] = new Map
                {
                    ["mz"] = PrecursorMz, ["charge"] = Charge, ["isolation"] = isolation,
                    ["intensity"] = PrecursorIntensity ?? intensityInMs1,
                };
            }
            return MessagePack.Pack(keys);
        }

        static byte[] Bytes(Array values)
        {
            var bytes = new byte[Buffer.ByteLength(values)];  // little-endian wherever .NET runs
            Buffer.BlockCopy(values, 0, bytes, 0, bytes.Length);
            return bytes;
        }

        static double? Positive(double? value) => value > 0 ? value : null;

        /// <summary>Tune 3 lists them under two keys. Earlier ones have a key for each, with 0 for an empty place.</summary>
        static IEnumerable<double> SpsMasses(Fields fields)
        {
            string listed = fields.Text("sps masses") + " " + fields.Text("sps masses continued");
            return Regex.Matches(listed, listed.Contains(".") ? @"[0-9]+\.[0-9]+" : "[0-9]+(,[0-9]+)?").Cast<Match>()
                .Select(found => double.Parse(found.Value.Replace(',', '.'), CultureInfo.InvariantCulture))
                .Concat(fields.Series("sps mass {0}")).Where(mz => mz > 0);
        }

        /// <summary>A digit is left unknown: Thermo's interfaces do not agree on what 0 means.</summary>
        static string PolarityOf(string text) =>
            text == "+" || text == "positive" ? "positive" : text == "-" || text == "negative" ? "negative" : null;

        static string AnalyzerOf(string text) =>
            text == null ? null
            : Regex.IsMatch(text, "^(ftms|orbitrap)") ? "orbitrap"
            : Regex.IsMatch(text, "^(itms|ion ?trap)") ? "ion_trap"
            : null;

        /// <summary>Both maps as one, in lower case and without the keys' final colons. The header wins.</summary>
        sealed class Fields
        {
            readonly Dictionary<string, string> values = new Dictionary<string, string>();

            public Fields(params IEnumerable<KeyValuePair<string, string>>[] maps)
            {
                foreach (var pair in maps.Where(map => map != null).Reverse().SelectMany(map => map))
                    if (pair.Key != null && !string.IsNullOrWhiteSpace(pair.Value))
                        values[Plain(pair.Key).TrimEnd(':', ' ')] = Plain(pair.Value);
            }

            public string Text(params string[] keys) =>
                keys.Where(values.ContainsKey).Select(key => values[key]).FirstOrDefault();

            public double? Number(params string[] keys)
            {
                string text = Text(keys)?.Replace(',', '.');
                bool read = double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out double number);
                return read && !double.IsNaN(number) && !double.IsInfinity(number) ? number : (double?)null;
            }

            /// <summary>The positive numbers under a key that is numbered from 1.</summary>
            public IEnumerable<double> Series(string key) =>
                Enumerable.Range(1, 100).Select(place => string.Format(key, place)).TakeWhile(values.ContainsKey)
                    .Select(each => Number(each) ?? 0).Where(number => number > 0);

            static string Plain(string text) => text.Trim().ToLowerInvariant();
        }
    }
}
