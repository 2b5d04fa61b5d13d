using System;
using System.Collections.Generic;

namespace Pepstream
{
    /// <summary>Thermo's instruments, which name the values of a scan and the columns of a table differently.</summary>
    public enum Family { Tribrid, Exploris, QExactive }

    /// <summary>What an operator would set in a data-dependent method, for a <see cref="DdaLoop"/>.</summary>
    public sealed class Method
    {
        /// <summary>The longest time from one MS1 scan to the next.</summary>
        public double CycleS = 1.5;

        /// <summary>The compensation voltages, which the cycles take in turn. None without FAIMS.</summary>
        public double[] FaimsV = { };

        public double LowestMz = 350, HighestMz = 1500, IsolationMz = 1.4;

        /// <summary>Normalised, in percent.</summary>
        public double Energy = 28;

        /// <summary>The most ions that the loop picks by itself from one MS1 scan.</summary>
        public int TopN = 100;

        public double LeastIntensity = 0, ExclusionS = 20;

        /// <summary>An ion waits until it grows by less than this factor between MS1 scans, if set.</summary>
        public double? ApexGrowth = 1.1;

        /// <summary>An injection lasts until the tallest isotope has given so many ions, within two limits.</summary>
        public double PrecursorIons = 40000, LeastInjectionMs = 32, MaxInjectionMs = 32;

        /// <summary>As the resolutions make them. They only serve to foresee when a scan will end.</summary>
        public double Ms1TransientMs = 128, Ms2TransientMs = 32, Ms3TransientMs = 96;

        /// <summary>Values of the API that are added to each scan of a level, or replace the library's.</summary>
        public Dictionary<string, string> Ms1Values = new Dictionary<string, string>(),
            Ms2Values = new Dictionary<string, string>(), Ms3Values = new Dictionary<string, string>();

        const double OverheadMs = 10;

        /// <summary>Thermo's intensities are about ions a second.</summary>
        internal double InjectionMs(double intensity) =>
            Math.Min(Math.Max(1e3 * PrecursorIons / intensity, LeastInjectionMs), MaxInjectionMs);

        internal double DurationS(CustomScan scan) => DurationS(scan.Level, scan.InjectionMs);

        internal double DurationS(int level, double? injectionMs)
        {
            double transientMs = level == 1 ? Ms1TransientMs : level == 2 ? Ms2TransientMs : Ms3TransientMs;
            return (Math.Max(transientMs, injectionMs ?? 0) + OverheadMs) / 1e3;
        }
    }
}
