using System;
using System.Collections.Generic;
using System.Diagnostics;
using System.IO;

namespace Pepstream
{
    /// <summary>How a client is set up. The callbacks run on the client's own thread, and should be quick.</summary>
    public sealed class Options
    {
        public string Address = "tcp://127.0.0.1:5750";
        public string Instrument, Profile;

        /// <summary>Kept with the run. The service reads "sample", "gradient" and "blank".</summary>
        public Dictionary<string, object> Metadata;

        /// <summary>This client's NAME.key, from <c>pepstream keys</c>.</summary>
        public string KeyFile;

        public string SpoolFolder =
            Path.Combine(Environment.GetFolderPath(Environment.SpecialFolder.UserProfile), ".pepstream", "spool");

        public long SpoolBytes = 8L << 30;
        public int TableRows = 200000;

        /// <summary>Gets each scan's "result" or "error", with the keys of docs/reference/protocol.md.</summary>
        public Action<Map> OnAnswer;

        /// <summary>Gets each decision, once the tables have it. An "ms3" comes only this way.</summary>
        public Action<Decision> OnDecision;

        public Action<string> OnLog = text => Trace.TraceWarning("pepstream: " + text);

        internal void Say(string text) => Tell(OnLog, text);

        internal void Tell<T>(Action<T> callback, T news)
        {
            try
            {
                callback?.Invoke(news);
            }
            catch (Exception error)  // on a background thread it would end the whole program
            {
                if (!(news is string)) Say("a callback failed: " + error);
            }
        }
    }
}
