using System;
using System.Collections.Generic;
using System.Linq;

namespace Pepstream
{
    /// <summary>An MS1 scan's peaks in order of m/z, and the isotope patterns among them.</summary>
    internal sealed class Survey
    {
        public const double IsotopeDa = 1.00335, ProtonDa = 1.00728, Ppm = 10;
        const int HighestCharge = 5;
        const double HeavyAtomDa = 1850;  // a peptide has one heavy atom, on average, for so much of its mass
        const double RatioTolerance = 2.5;  // the factor by which an isotope's height may be off

        public readonly long? Number;
        readonly double[] mz;
        readonly float[] heights;

        public Survey(Scan scan)
        {
            Number = scan.Number;
            mz = (double[])scan.Mz.Clone();
            heights = (float[])scan.Intensity.Clone();
            Array.Sort(mz, heights);
        }

        public double HeightAt(double centre, double ppm)
        {
            int peak = Tallest(centre, ppm);
            return peak < 0 ? 0 : heights[peak];
        }

        /// <summary>The m/z of the tallest peak there, as measured. There must be one.</summary>
        public double MzAt(double centre, double ppm) => mz[Tallest(centre, ppm)];

        /// <summary>Each pattern's monoisotopic m/z, its charge, and the height of its tallest peak.</summary>
        public IEnumerable<Tuple<double, int, double>> Patterns()
        {
            var taken = new bool[mz.Length];
            for (int first = 0; first < mz.Length; first++)
            {
                if (taken[first]) continue;
                List<int> best = null;
                int bestCharge = 0;
                for (int charge = HighestCharge; charge >= 1; charge--)
                {
                    List<int> peaks = Isotopes(first, charge, taken);
                    if (peaks.Count <= (best?.Count ?? 1)) continue;
                    best = peaks;
                    bestCharge = charge;
                }
                if (best == null) continue;
                foreach (int peak in best) taken[peak] = true;
                yield return Tuple.Create(mz[first], bestCharge, (double)best.Max(peak => heights[peak]));
            }
        }

        /// <summary>The peaks from this one up, while their heights are about those of a peptide's isotopes.</summary>
        List<int> Isotopes(int first, int charge, bool[] taken)
        {
            var peaks = new List<int> { first };
            while (true)
            {
                int last = peaks[peaks.Count - 1], next = Tallest(mz[last] + IsotopeDa / charge, Ppm);
                if (next < 0 || taken[next]) return peaks;
                double misfit = heights[next] / heights[last] / (mz[first] * charge / HeavyAtomDa / peaks.Count);
                if (!(misfit < RatioTolerance && misfit > 1 / RatioTolerance)) return peaks;
                peaks.Add(next);
            }
        }

        int Tallest(double centre, double ppm)
        {
            double reach = centre * ppm * 1e-6;
            int found = Array.BinarySearch(mz, centre - reach), tallest = -1;
            for (int i = found < 0 ? ~found : found; i < mz.Length && mz[i] <= centre + reach; i++)
                if (tallest < 0 || heights[i] > heights[tallest]) tallest = i;
            return tallest;
        }
    }

    /// <summary>The loop's own choice of ions at one FAIMS voltage: the strongest that have stopped rising.</summary>
    internal sealed class TopN
    {
        readonly Method method;
        Queue<CustomScan> waiting = new Queue<CustomScan>();
        int left;

        public TopN(Method method) => this.method = method;

        public Survey Latest { get; private set; }

        public void Take(Scan ms1)
        {
            Survey before = Latest, survey = Latest = new Survey(ms1);
            waiting = new Queue<CustomScan>(survey.Patterns()
                .Where(ion => ion.Item2 > 1 && ion.Item3 >= method.LeastIntensity && IsNearApex(ion.Item1, before))
                .OrderByDescending(ion => ion.Item3)
                .Select(ion => new CustomScan
                {
                    Mz = ion.Item1, Charge = ion.Item2, Parent = survey.Number,
                    InjectionMs = method.InjectionMs(ion.Item3),
                }));
            left = method.TopN;
        }

        /// <summary>The strongest ion that is left and is not excluded, or null.</summary>
        public CustomScan Pick(Func<CustomScan, bool> isExcluded)
        {
            while (left > 0 && waiting.Count > 0)
            {
                CustomScan ion = waiting.Dequeue();
                if (isExcluded(ion)) continue;
                left--;
                return ion;
            }
            return null;
        }

        bool IsNearApex(double mz, Survey before) => method.ApexGrowth == null
            || Latest.HeightAt(mz, Survey.Ppm) < method.ApexGrowth * (before?.HeightAt(mz, Survey.Ppm) ?? 0);
    }
}
