using System;
using System.Collections.Generic;
using System.Linq;
using Ion = System.Tuple<double, int, string, double?>;

namespace Pepstream
{
    /// <summary>What the instrument should do about one ion between two retention times.</summary>
    public sealed class Decision
    {
        /// <summary>"exclude", "include", "release" or "ms3".</summary>
        public string Action;
        public long N;
        public int Charge;
        public double Mz, Ppm, StartS, EndS, Priority;
        public string Reason, Peptide, Protein;

        /// <summary>For "ms3": the fragments to isolate together.</summary>
        public double[] Notches = { };

        /// <summary>The longest time to collect the ion for. An "include" that has it asks for one scan.</summary>
        public double? InjectionMs;

        /// <summary>Where the ion was seen. A decision with a voltage holds only at that voltage.</summary>
        public double? FaimsV, IonMobility;

        /// <summary>The Number of the scan that it follows.</summary>
        public long? Parent;

        internal Ion Ion => Tuple.Create(Mz, Charge, Peptide, FaimsV);

        internal bool HoldsAt(double? faimsV) => FaimsV == null || faimsV == null || FaimsV == faimsV;

        internal double HalfWidthMz => Math.Min(Mz * Ppm * 1e-6, 10);

        internal static Decision From(Map keys) => new Decision
        {
            N = keys.Whole("n"), Action = keys.Text("action"), Mz = keys.Real("mz"), Charge = (int)keys.Whole("charge"),
            Ppm = keys.Real("ppm"), StartS = keys.Real("rt_start"), EndS = keys.Real("rt_end"),
            Priority = keys.Real("priority"), Reason = keys.Text("reason"), Peptide = keys.Text("peptide"),
            Protein = keys.Text("protein"), Notches = keys.List("notches").Select(Convert.ToDouble).ToArray(),
            InjectionMs = Optional(keys, "injection_ms"), FaimsV = Optional(keys, "faims_v"),
            IonMobility = Optional(keys, "ion_mobility"), Parent = (long?)Optional(keys, "parent"),
        };

        static double? Optional(Map keys, string key) => keys.Get(key) == null ? (double?)null : keys.Real(key);
    }

    /// <summary>One row for each ion. When full it drops the lowest priority. Any thread may read it.</summary>
    public sealed class Table
    {
        const int BucketsPerMz = 25;

        readonly int capacity;
        readonly Dictionary<Ion, Decision> rows = new Dictionary<Ion, Decision>();
        readonly Dictionary<int, List<Decision>> buckets = new Dictionary<int, List<Decision>>();
        readonly SortedSet<Decision> byEnd = Sorted(row => row.EndS), byPriority = Sorted(row => row.Priority);
        volatile int version;

        internal Table(int capacity) => this.capacity = capacity;

        /// <summary>Goes up whenever the rows change.</summary>
        public int Version => version;

        /// <summary>Whether a row holds this ion at this time, ends included. A charge of 0 matches any.</summary>
        public bool Covers(double mz, int charge, double rtS) => Covers(mz, charge, rtS, null);

        /// <summary>The same, at one FAIMS voltage. Null matches any.</summary>
        public bool Covers(double mz, int charge, double rtS, double? faimsV)
        {
            lock (rows)
            {
                if (!buckets.TryGetValue((int)(mz * BucketsPerMz), out List<Decision> near)) return false;
                foreach (Decision row in near)
                {
                    bool inWindow = Math.Abs(mz - row.Mz) <= row.HalfWidthMz && row.StartS <= rtS && rtS <= row.EndS;
                    bool ofCharge = row.Charge == charge || charge == 0 || row.Charge == 0;
                    if (inWindow && ofCharge && row.HoldsAt(faimsV)) return true;
                }
                return false;
            }
        }

        /// <summary>The rows that start by <c>untilS</c>, most useful first.</summary>
        public List<Decision> Rows(int limit = int.MaxValue, double untilS = double.PositiveInfinity)
        {
            lock (rows) return byPriority.Reverse().Where(row => row.StartS <= untilS).Take(limit).ToList();
        }

        internal void Add(Decision row)
        {
            lock (rows)
            {
                Remove(row);
                rows[row.Ion] = row;
                byEnd.Add(row);
                byPriority.Add(row);
                foreach (int number in BucketNumbers(row))
                {
                    if (!buckets.ContainsKey(number)) buckets[number] = new List<Decision>();
                    buckets[number].Add(row);
                }
                if (rows.Count > capacity) Remove(byPriority.Min);
                version++;
            }
        }

        internal void Remove(Decision decision)
        {
            lock (rows)
            {
                if (!rows.TryGetValue(decision.Ion, out Decision row)) return;
                rows.Remove(row.Ion);
                byEnd.Remove(row);
                byPriority.Remove(row);
                foreach (int number in BucketNumbers(row)) buckets[number].Remove(row);
                version++;
            }
        }

        /// <summary>Only the thread that changes the table calls this. It lets readers in between two rows.</summary>
        internal void Expire(double rtS)
        {
            while (byEnd.Count > 0 && byEnd.Min.EndS < rtS) Remove(byEnd.Min);
        }

        static IEnumerable<int> BucketNumbers(Decision row)
        {
            int first = (int)((row.Mz - row.HalfWidthMz) * BucketsPerMz);
            return Enumerable.Range(first, (int)((row.Mz + row.HalfWidthMz) * BucketsPerMz) - first + 1);
        }

        static SortedSet<Decision> Sorted(Func<Decision, double> key) => new SortedSet<Decision>(
            Comparer<Decision>.Create((a, b) => key(a) == key(b) ? a.N.CompareTo(b.N) : key(a).CompareTo(key(b))));
    }

    /// <summary>The tables that a run's decisions add up to. Both are empty while the service is away.</summary>
    public sealed class Tables
    {
        public readonly Table Exclusion, Inclusion;

        public Tables(int capacity)
        {
            Exclusion = new Table(capacity);
            Inclusion = new Table(capacity);
        }

        public int Version => Exclusion.Version + Inclusion.Version;

        /// <summary>Whether the instrument should pass this ion over. One that is included is never excluded.</summary>
        public bool IsExcluded(double mz, int charge, double rtS) => IsExcluded(mz, charge, rtS, null);

        /// <summary>The same, at one FAIMS voltage. Null matches any.</summary>
        public bool IsExcluded(double mz, int charge, double rtS, double? faimsV) =>
            Exclusion.Covers(mz, charge, rtS, faimsV) && !Inclusion.Covers(mz, charge, rtS, faimsV);

        public void Apply(Decision decision)
        {
            if (decision.Action == "exclude") Exclusion.Add(decision);
            if (decision.Action == "include") Inclusion.Add(decision);
            if (decision.Action != "release") return;
            Exclusion.Remove(decision);
            Inclusion.Remove(decision);
        }

        /// <summary>Drops the rows that ended before this time.</summary>
        public void Expire(double rtS)
        {
            Exclusion.Expire(rtS);
            Inclusion.Expire(rtS);
        }
    }
}
