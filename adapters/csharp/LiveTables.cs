using System;
using System.Collections.Generic;
using System.Linq;
using System.Threading;
using Row = System.Collections.Generic.Dictionary<string, string>;

namespace Pepstream
{
    /// <summary>
    /// Keeps the inclusion and exclusion tables of a running method up to date, on a Q Exactive or an Exploris 480.
    /// The instrument swaps a table whole, so it gets all the rows that matter soon. They are empty while the service
    /// is away.
    /// </summary>
    public sealed class LiveTables
    {
        /// <summary>The least time between two swaps of a table, and how far ahead a table with times looks.</summary>
        public double IntervalS = 2, LeadS = 60;

        /// <summary>A guess: Thermo states no limit.</summary>
        public int MostRows = 5000;

        /// <summary>
        /// Names from the API's ColumnInfo, with times in minutes. A column that is null is left out, as these are
        /// on an Exploris at first. A table without times holds only the rows that stand until its next swap.
        /// </summary>
        public string ChargeColumn, StartColumn, EndColumn;

        const double LongestMethodS = 600 * 60;

        readonly Client client;
        readonly Family family;
        readonly Action<string, int, List<Row>> replace;
        readonly Dictionary<string, HashSet<Decision>> swapped = new Dictionary<string, HashSet<Decision>>();
        double lookedS = double.NegativeInfinity;
        int busy, id;

        /// <param name="client">The run's client. Give the scans to <see cref="Take"/>, which hands them on.</param>
        /// <param name="family">The instrument's.</param>
        /// <param name="replace">
        /// Gets "exclude" or "include", a new id for ReplaceTable, and each row's ColumnValues. It is called on a
        /// thread of the pool, for one table at a time.
        /// </param>
        public LiveTables(Client client, Family family, Action<string, int, List<Row>> replace)
        {
            if (family == Family.Tribrid) throw new ArgumentException("a Tribrid has no live tables: use a DdaLoop");
            this.client = client;
            this.family = family;
            this.replace = replace;
            if (family != Family.QExactive) return;
            ChargeColumn = "CS [z]";
            StartColumn = "Start [min]";
            EndColumn = "End [min]";
        }

        /// <summary>Give it every scan that arrives. It returns at once.</summary>
        public void Take(Scan scan)
        {
            client.Send(scan);
            double nowS = scan.RetentionTimeS ?? throw new ArgumentException("the scan has no retention time");
            if (Math.Abs(nowS - lookedS) < IntervalS) return;
            if (Interlocked.Exchange(ref busy, 1) == 1) return;
            lookedS = nowS;
            ThreadPool.QueueUserWorkItem(_ =>
            {
                Swap("exclude", client.Tables.Exclusion, nowS);
                Swap("include", client.Tables.Inclusion, nowS);
                Interlocked.Exchange(ref busy, 0);
            });
        }

        /// <summary>One row's ColumnValues. A table has no place for an injection time or a FAIMS voltage.</summary>
        public Row ValuesOf(Decision decision)
        {
            var row = family == Family.QExactive
                ? new Row { ["Mass [m/z]"] = CustomScan.Text(decision.Mz), ["Polarity"] = "Positive" }
                : new Row { ["Value"] = CustomScan.Text(decision.Mz), ["Polarity"] = "0" };
            if (ChargeColumn != null && decision.Charge > 0) row[ChargeColumn] = CustomScan.Text(decision.Charge);
            if (!HasTimes) return row;
            row[StartColumn] = CustomScan.Text(Math.Floor(Math.Max(decision.StartS, 0) / 0.6) / 100);
            row[EndColumn] = CustomScan.Text(Math.Ceiling(Math.Min(decision.EndS, LongestMethodS) / 0.6) / 100);
            return row;
        }

        bool HasTimes => StartColumn != null && EndColumn != null;

        void Swap(string action, Table table, double nowS)
        {
            // An ion that is included is never excluded, whichever table the instrument would let win.
            Table wanted = client.Tables.Inclusion;
            List<Decision> rows = table.Rows(untilS: nowS + (HasTimes ? LeadS : IntervalS))
                .Where(row => row.EndS >= nowS)
                .Where(row => table == wanted || !wanted.Covers(row.Mz, row.Charge, nowS, row.FaimsV))
                .Take(MostRows).ToList();
            // A table that never had a row is left as the method has it.
            if (swapped.TryGetValue(action, out var last) ? last.SetEquals(rows) : rows.Count == 0) return;
            try
            {
                replace(action, ++id, rows.Select(ValuesOf).ToList());
                swapped[action] = new HashSet<Decision>(rows);
            }
            catch (Exception error)  // on a thread of the pool it would end the acquisition's whole program
            {
                client.Say($"the table to {action} was not replaced: {error.Message}");
            }
        }
    }
}
