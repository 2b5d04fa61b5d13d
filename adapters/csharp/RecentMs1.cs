using System;
using System.Collections.Generic;

namespace Pepstream
{
    /// <summary>The latest MS1 scans. The instrument gives no intensity for a precursor, so it is read from them.</summary>
    internal sealed class RecentMs1
    {
        const int Kept = 8;  // a cycle has one for each FAIMS voltage, and may overlap the next
        const double Ppm = 20, IonTrapMz = 0.4, LongestCycleS = 10;
        readonly List<Scan> scans = new List<Scan>();

        public void Add(Scan scan)
        {
            if (scan.Level != 1 || scan.Mz.Length != scan.Intensity.Length) return;
            if (scans.Count == Kept) scans.RemoveAt(0);
            scans.Add(new Scan  // a copy, since the caller may use its arrays again
            {
                Mz = (double[])scan.Mz.Clone(), Intensity = (float[])scan.Intensity.Clone(), Number = scan.Number,
                RetentionTimeS = scan.RetentionTimeS, FaimsV = scan.FaimsV, Polarity = scan.Polarity,
                Analyzer = scan.Analyzer,
            });
        }

        /// <summary>The height of the precursor's peak in the scan in which it was selected, or null.</summary>
        public double? PrecursorIntensity(Scan scan)
        {
            if (scan.Level != 2 || scan.PrecursorMz == null || scan.PrecursorIntensity != null) return null;
            Scan parent = scans.FindLast(ms1 => IsParent(ms1, scan));
            if (parent == null) return null;
            double mz = (double)scan.PrecursorMz, height = 0;
            double reach = parent.Analyzer == "ion_trap" ? IonTrapMz : mz * Ppm / 1e6;
            for (int i = 0; i < parent.Mz.Length; i++)
                if (Math.Abs(parent.Mz[i] - mz) <= reach && parent.Intensity[i] > height) height = parent.Intensity[i];
            return height > 0 && height < 3e38 ? height : (double?)null;
        }

        static bool IsParent(Scan ms1, Scan scan)
        {
            if (scan.Parent != null) return ms1.Number == scan.Parent;
            double? sinceS = scan.RetentionTimeS - ms1.RetentionTimeS;
            return sinceS >= 0 && sinceS <= LongestCycleS && ms1.FaimsV == scan.FaimsV && ms1.Polarity == scan.Polarity;
        }
    }
}
