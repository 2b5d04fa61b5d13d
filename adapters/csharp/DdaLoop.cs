using System;
using System.Collections.Concurrent;
using System.Collections.Generic;
using System.Linq;

namespace Pepstream
{
    /// <summary>
    /// Data-dependent acquisition by custom scans. It takes what the service asks for, and fills the rest of each
    /// cycle by top-N. So it needs no switch to fall back: an absent service asks for nothing, and a late one's
    /// requests have run out. docs/reference/instruments.md gives the rules.
    /// </summary>
    public sealed class DdaLoop
    {
        // One scan runs and one waits. More would only delay decisions, and a Tribrid's full queue drops its oldest.
        const int Ahead = 2;
        const long FirstNumber = 1000;  // clear of the small access ids to which a Tribrid gives a meaning
        const double RepeatS = 3, LostS = 2, RememberedS = 30, LongestInjectionMs = 1000;
        static readonly string[] Dispensable = { "ChargeStates", "NCE_NormCharge" };

        readonly Family family;
        readonly Method method;
        readonly HashSet<string> parameters;
        readonly Func<CustomScan, bool> place;
        readonly Tables tables;
        readonly Action<Scan> send;
        readonly Action<string> say;
        readonly ConcurrentQueue<Decision> ms3 = new ConcurrentQueue<Decision>();
        readonly List<CustomScan> outstanding = new List<CustomScan>(), placed = new List<CustomScan>();
        readonly Dictionary<long, CustomScan> ms1ByNumber = new Dictionary<long, CustomScan>();
        readonly HashSet<Decision> served = new HashSet<Decision>();
        readonly HashSet<string> said = new HashSet<string>();
        // These two are by voltage, with NaN for none.
        readonly Dictionary<double, TopN> topN = new Dictionary<double, TopN>();
        readonly Dictionary<double, long> latestPlan = new Dictionary<double, long>();
        double nowS;  // when the latest scan ended
        double ms1S = double.NegativeInfinity;  // when the latest MS1 scan that was placed began, or should begin
        double? faimsV;
        long number = FirstNumber, cycles;

        /// <param name="client">The run's client. Give the scans to the loop, which hands them on.</param>
        /// <param name="family">The instrument's.</param>
        /// <param name="method">The settings of the scans, and of the loop's own picks.</param>
        /// <param name="parameters">The names of the API's PossibleParameters.</param>
        /// <param name="place">Gives a scan to the API, and returns whether that took it.</param>
        /// <exception cref="ArgumentException">The instrument lacks a value, and would ignore it.</exception>
        public DdaLoop(
            Client client, Family family, Method method, IEnumerable<string> parameters, Func<CustomScan, bool> place)
            : this(client.Tables, scan => client.Send(scan), client.Say, family, method, parameters, place) =>
            client.Listen(Hear);

        internal DdaLoop(
            Tables tables, Action<Scan> send, Action<string> say, Family family, Method method,
            IEnumerable<string> parameters, Func<CustomScan, bool> place)
        {
            this.tables = tables;
            this.send = send;
            this.say = say;
            this.family = family;
            this.method = method;
            this.place = place;
            this.parameters = new HashSet<string>(parameters);
            double? voltage = method.FaimsV.Cast<double?>().FirstOrDefault();
            string[] unknown = Enumerable.Range(1, family == Family.Tribrid ? 3 : 2)
                .SelectMany(level => new CustomScan { Level = level, FaimsV = voltage }.ValuesFor(family, method).Keys)
                .Except(this.parameters).Except(Dispensable).ToArray();
            if (unknown.Length > 0)
                throw new ArgumentException($"the instrument has no {string.Join(", ", unknown)}; is it a {family}?");
        }

        /// <summary>Give it every scan that arrives, the method's own too. It places the next ones.</summary>
        public void Take(Scan scan)
        {
            lock (outstanding)
            {
                double rtS = scan.RetentionTimeS ?? throw new ArgumentException("the scan has no retention time");
                if (rtS < nowS - RememberedS) Forget();  // the scans before it were not of this run
                nowS = rtS + method.DurationS(scan.Level, scan.InjectionMs);
                CustomScan order = Arrived(scan);
                send(scan);
                if (scan.Level == 1 && scan.Mz.Length == scan.Intensity.Length) TakeMs1(scan, order);
                while (outstanding.Count < Ahead && Choose() is CustomScan next && Place(next)) continue;
            }
        }

        internal void Hear(Decision decision)
        {
            if (decision.Action != "ms3") return;
            if (family == Family.Tribrid) ms3.Enqueue(decision);
            else SayOnce("the service asks for MS3 scans, which only a Tribrid takes");
        }

        /// <summary>Strikes it off, and fills in what the instrument does not say of a custom scan.</summary>
        CustomScan Arrived(Scan scan)
        {
            CustomScan order = placed.FindLast(each => each.RunningNumber == scan.AccessId);
            outstanding.RemoveRange(0, outstanding.IndexOf(order) + 1);  // they run in order, so earlier ones were lost
            if (outstanding.Count > 0 && nowS > outstanding.Last().PlacedS + outstanding.Sum(method.DurationS) + LostS)
            {
                SayOnce("custom scans do not come back with their access ids; is the API in control?");
                outstanding.Clear();
            }
            if (order == null) return null;
            if (order.Level != scan.Level)
            {
                SayOnce($"a custom scan of MS level {order.Level} came back as level {scan.Level}; check its values");
                return null;
            }
            if (scan.InjectionMs > 1.1 * order.InjectionMs + 1)
                SayOnce("the instrument ignores MaxIT; it heeds it only while a method is running");
            scan.FaimsV = scan.FaimsV ?? order.FaimsV;
            if (order.Level == 1) return order;
            scan.PrecursorMz = order.Mz;
            scan.Charge = order.Charge == 0 ? (int?)null : order.Charge;
            scan.Parent = order.Parent;
            scan.IsolationLowMz = scan.IsolationLowMz ?? order.Mz - method.IsolationMz / 2;
            scan.IsolationHighMz = scan.IsolationHighMz ?? order.Mz + method.IsolationMz / 2;
            if (order.Level == 3) scan.FurtherPrecursorsMz = order.Notches;
            return order;
        }

        void TakeMs1(Scan scan, CustomScan order)
        {
            // Without voltages of its own, the loop leaves FAIMS as the instrument has it.
            TopNAt(method.FaimsV.Length == 0 ? null : scan.FaimsV).Take(scan);
            if (order != null && scan.Number != null) ms1ByNumber[(long)scan.Number] = order;
            if (order != null && outstanding.All(each => each.Level > 1)) ms1S = (double)scan.RetentionTimeS;
            double sinceS = nowS - Math.Max(RememberedS, method.ExclusionS);
            placed.RemoveAll(each => each.PlacedS < sinceS);
            served.RemoveWhere(each => each.EndS < nowS);
            foreach (var old in ms1ByNumber.Where(pair => pair.Value.PlacedS < sinceS).ToList())
                ms1ByNumber.Remove(old.Key);
        }

        CustomScan Choose()
        {
            while (ms3.TryDequeue(out Decision asked))
                if (nowS <= asked.EndS) return CustomScan.For(asked);
            if (StartS < ms1S + method.CycleS)
            {
                List<Decision> rows = StandingInclusions();
                CustomScan scan = Target(rows) ?? Request(rows) ?? TopNAt(faimsV).Pick(IsExcluded);
                if (scan != null || outstanding.Any(each => each.Level == 1)) return scan;
            }
            return new CustomScan { Level = 1 };
        }

        /// <summary>When a scan that is placed now should start.</summary>
        double StartS => nowS + outstanding.Sum(method.DurationS);

        bool Place(CustomScan scan)
        {
            double? nextV = method.FaimsV.Length == 0 ? (double?)null : method.FaimsV[cycles % method.FaimsV.Length];
            scan.FaimsV = scan.Level == 1 ? nextV : faimsV == null ? null : scan.FaimsV ?? faimsV;
            scan.RunningNumber = number++;
            scan.PlacedS = nowS;
            scan.Values = scan.ValuesFor(family, method);
            foreach (string name in Dispensable.Except(parameters)) scan.Values.Remove(name);
            if (!place(scan)) return false;
            if (scan.Level == 1)
            {
                ms1S = StartS;
                faimsV = nextV;
                cycles++;
            }
            if (scan.Decision?.InjectionMs != null) served.Add(scan.Decision);
            outstanding.Add(scan);
            placed.Add(scan);
            return true;
        }

        /// <summary>Those for now and this voltage, best first. It notes the latest MS1 scan that has a plan.</summary>
        List<Decision> StandingInclusions()
        {
            List<Decision> rows = tables.Inclusion.Rows(untilS: nowS + RememberedS);
            foreach (Decision row in rows.Where(row => row.InjectionMs != null && row.Parent != null))
                if (!IsOutdated(row)) latestPlan[row.FaimsV ?? double.NaN] = (long)row.Parent;
            return rows
                .Where(row => row.StartS <= nowS && nowS <= row.EndS && row.HoldsAt(faimsV))
                .OrderByDescending(row => row.Priority).ThenBy(row => row.N).ToList();
        }

        bool IsOutdated(Decision request) =>
            latestPlan.TryGetValue(request.FaimsV ?? double.NaN, out long parent) && request.Parent < parent;

        /// <summary>An inclusion without an injection time is taken whenever the latest MS1 scan shows its ion.</summary>
        CustomScan Target(List<Decision> rows)
        {
            Survey survey = TopNAt(faimsV).Latest;
            foreach (Decision row in rows.Where(row => row.InjectionMs == null && survey != null))
            {
                double height = survey.HeightAt(row.Mz, row.Ppm);
                if (height <= 0) continue;
                var recent = PlacedSince(nowS - RepeatS).Where(each => each.Charge == row.Charge);
                if (recent.Any(each => IsOneIon(each, row.Mz, row.Charge))) continue;
                CustomScan scan = CustomScan.For(row);
                scan.Mz = survey.MzAt(row.Mz, row.Ppm);  // the listed one would give any ion the target's exact mass
                scan.InjectionMs = method.InjectionMs(height);
                scan.Parent = survey.Number;
                return scan;
            }
            return null;
        }

        /// <summary>An inclusion with an injection time asks for one scan.</summary>
        CustomScan Request(List<Decision> rows)
        {
            foreach (Decision row in rows.Where(row => row.InjectionMs != null))
            {
                if (served.Contains(row) || IsOutdated(row)) continue;
                // Whoever asked could not know of a scan that was placed after the MS1 scan that it planned from.
                var since = row.Parent != null && ms1ByNumber.TryGetValue((long)row.Parent, out CustomScan ms1)
                    ? PlacedSince(ms1.PlacedS).Where(each => each.RunningNumber > ms1.RunningNumber)
                    : PlacedSince(nowS - RepeatS);
                if (since.Any(each => each.Charge == row.Charge && Math.Abs(each.Mz - row.Mz) <= row.HalfWidthMz))
                {
                    served.Add(row);
                    continue;
                }
                CustomScan scan = CustomScan.For(row);
                scan.InjectionMs = Math.Min((double)row.InjectionMs, LongestInjectionMs);
                return scan;
            }
            return null;
        }

        bool IsExcluded(CustomScan ion) =>
            tables.Exclusion.Covers(ion.Mz, ion.Charge, nowS, faimsV)
            || PlacedSince(nowS - method.ExclusionS).Any(each => IsOneIon(each, ion.Mz, ion.Charge));

        /// <summary>The MS2 scans, the latest first.</summary>
        IEnumerable<CustomScan> PlacedSince(double rtS)
        {
            for (int i = placed.Count - 1; i >= 0 && placed[i].PlacedS >= rtS; i--)
                if (placed[i].Level == 2) yield return placed[i];
        }

        /// <summary>By neutral mass, also one isotope off: a pattern's first peak may have been mistaken.</summary>
        static bool IsOneIon(CustomScan scan, double mz, int charge)
        {
            double massDa = (mz - Survey.ProtonDa) * Math.Max(charge, 1), reachDa = massDa * Survey.Ppm * 1e-6;
            double apartDa = Math.Abs((scan.Mz - Survey.ProtonDa) * Math.Max(scan.Charge, 1) - massDa);
            return apartDa <= reachDa || Math.Abs(apartDa - Survey.IsotopeDa) <= reachDa;
        }

        TopN TopNAt(double? voltage)
        {
            double key = voltage ?? double.NaN;
            return topN.TryGetValue(key, out TopN own) ? own : topN[key] = new TopN(method);
        }

        void Forget()
        {
            outstanding.Clear();
            placed.Clear();
            ms1ByNumber.Clear();
            topN.Clear();
            latestPlan.Clear();
            ms1S = double.NegativeInfinity;
        }

        void SayOnce(string text)
        {
            lock (said)
                if (said.Add(text)) say(text);
        }
    }
}
