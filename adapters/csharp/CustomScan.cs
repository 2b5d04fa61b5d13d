using System;
using System.Collections.Generic;
using System.Globalization;
using System.Linq;

namespace Pepstream
{
    /// <summary>A scan for the instrument to take.</summary>
    public sealed class CustomScan
    {
        public int Level = 2, Charge;
        public double Mz;
        public double? InjectionMs, FaimsV;

        /// <summary>For an MS3: the fragments to isolate together.</summary>
        public double[] Notches = { };

        /// <summary>The Number of the scan that showed its ion.</summary>
        public long? Parent;

        /// <summary>What asked for it. Null for an MS1 scan, and for the loop's own pick.</summary>
        public Decision Decision;

        /// <summary>For the API's custom scan. A <see cref="DdaLoop"/> sets them.</summary>
        public long RunningNumber;
        public Dictionary<string, string> Values;

        internal double PlacedS;

        /// <summary>The scan that an "include" or an "ms3" asks for.</summary>
        public static CustomScan For(Decision decision) => new CustomScan
        {
            Level = decision.Action == "ms3" ? 3 : 2, Mz = decision.Mz, Charge = decision.Charge, Decision = decision,
            InjectionMs = decision.InjectionMs, FaimsV = decision.FaimsV, Notches = decision.Notches,
            Parent = decision.Parent,
        };

        /// <summary>Its values under the names that this family has for them.</summary>
        public Dictionary<string, string> ValuesFor(Family family, Method method)
        {
            if (Level == 3 && family != Family.Tribrid)
                throw new NotSupportedException("only a Tribrid takes MS3 scans");
            var values = family == Family.Tribrid ? TribridValues(method) : ExactiveValues(method);
            values["FirstMass"] = Text(Level == 1 ? method.LowestMz : 110);
            values["LastMass"] = Text(Level == 1 ? method.HighestMz : Level == 2 ? HighestFragmentMz : 500);
            values["MaxIT"] = Text(Level == 1 ? 50 : Level == 2 ? method.MaxInjectionMs : 150);
            foreach (var pair in Level == 1 ? method.Ms1Values : Level == 2 ? method.Ms2Values : method.Ms3Values)
                values[pair.Key] = pair.Value;
            if (InjectionMs != null) values["MaxIT"] = Text(Math.Round((double)InjectionMs, 1));
            if (FaimsV == null) return values;
            values["FAIMS CV"] = Text((double)FaimsV);
            if (family == Family.Tribrid) values["FAIMS Voltages"] = "on";
            return values;
        }

        double HighestFragmentMz => Charge == 0 ? 2000 : Math.Min(Math.Ceiling(Mz * Charge) + 10, 2000);

        /// <summary>A semicolon parts the stages of a scan, and a comma the notches of one stage.</summary>
        Dictionary<string, string> TribridValues(Method method)
        {
            var values = new Dictionary<string, string>
            {
                ["ScanType"] = Level == 1 ? "Full" : "MSn", ["Analyzer"] = "Orbitrap",
                ["OrbitrapResolution"] = Level == 1 ? "60000" : Level == 2 ? "15000" : "50000",
                ["AGCTarget"] = Level == 1 ? "400000" : "100000",
            };
            if (Level == 1) return values;
            bool sps = Level == 3;
            values["PrecursorMass"] = Text(Mz) + (sps ? ";" + string.Join(",", Notches.Select(Text)) : "");
            values["IsolationWidth"] = Text(method.IsolationMz) + (sps ? ";2" : "");
            values["ChargeStates"] = Text(Charge) + (sps ? ";0" : "");
            values["ActivationType"] = sps ? "CID;HCD" : "HCD";
            values["CollisionEnergy"] = sps ? "35;55" : Text(method.Energy);
            return values;
        }

        /// <summary>The Exploris has the Q Exactive's names. An MS1 scan isolates all, and has no energy.</summary>
        Dictionary<string, string> ExactiveValues(Method method) => new Dictionary<string, string>
        {
            ["Polarity"] = "0", ["Resolution"] = Level == 1 ? "60000" : "15000",
            ["AGC_Target"] = Level == 1 ? "3000000" : "100000",
            ["IsolationRangeLow"] = Text(Level == 1 ? method.LowestMz : Mz - method.IsolationMz / 2),
            ["IsolationRangeHigh"] = Text(Level == 1 ? method.HighestMz : Mz + method.IsolationMz / 2),
            ["NCE"] = Text(Level == 1 ? 0 : method.Energy), ["NCE_NormCharge"] = Text(Charge == 0 ? 2 : Charge),
        };

        /// <summary>With a decimal point, whatever the computer's language.</summary>
        internal static string Text(double value) => value.ToString("0.####", CultureInfo.InvariantCulture);
    }
}
