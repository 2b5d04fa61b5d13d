using System;
using System.Collections;
using System.Collections.Concurrent;
using System.Collections.Generic;
using System.Globalization;
using System.IO;
using System.Linq;
using System.Runtime.InteropServices;
using System.Text.RegularExpressions;
using System.Threading;

namespace Pepstream
{
    /// <summary>
    /// The scans that are not stored yet. Its files are those of the Python client's spool, so that
    /// <c>pepstream replay --spool</c> can deliver what a program leaves behind. Only Add is for other threads.
    /// </summary>
    internal sealed class Spool
    {
        const long SegmentBytes = 16 << 20, MemoryBytes = 256 << 20;
        const int HeaderBytes = 16;  // seq, length, CRC-32

        static readonly uint[] CrcSteps = Enumerable.Range(0, 256)
            .Select(n => Enumerable.Range(0, 8).Aggregate((uint)n, (c, _) => (c >> 1) ^ ((c & 1) * 0xedb88320)))
            .ToArray();

        readonly string folder;
        readonly long limitBytes;
        readonly Action<string> log;
        readonly FileStream claim;
        readonly ConcurrentQueue<byte[]> arrivals = new ConcurrentQueue<byte[]>();
        readonly Dictionary<long, Entry> entries = new Dictionary<long, Entry>();
        FileStream segment;
        string segmentPath;
        long last, sizeBytes, memoryBytes;
        bool failing;

        public Spool(string root, long limitBytes, Action<string> log)
        {
            this.log = log;
            long othersBytes = 0;
            foreach (DirectoryInfo other in Directory.CreateDirectory(root).GetDirectories())
            {
                try
                {
                    othersBytes += other.GetFiles("*.scans").Sum(file => file.Length);
                }
                catch (IOException)
                {
                    // The last run's client is still tidying up.
                }
            }
            this.limitBytes = limitBytes - othersBytes;
            folder = Directory.CreateDirectory(Path.Combine(root, Guid.NewGuid().ToString("N"))).FullName;
            claim = new FileStream(Path.Combine(folder, "lock"), FileMode.Create, FileAccess.Write, FileShare.None);
            if (!ZmqSocket.OnWindows) flock(claim.SafeFileHandle.DangerousGetHandle().ToInt32(), 2);
        }

        /// <summary>The highest seq that was added.</summary>
        public long Last => Interlocked.Read(ref last);

        /// <summary>The highest seq that Persist has seen to.</summary>
        public long Sendable { get; private set; }

        public long Discarded { get; private set; }

        public bool Add(byte[] frame)
        {
            if (Interlocked.Read(ref sizeBytes) + frame.Length > limitBytes) return false;
            if (Interlocked.Read(ref memoryBytes) > MemoryBytes) return false;
            Interlocked.Add(ref sizeBytes, frame.Length);
            Interlocked.Add(ref memoryBytes, frame.Length);
            arrivals.Enqueue(frame);
            Interlocked.Increment(ref last);
            return true;
        }

        /// <summary>Writes the scans that have come. Those that the disk will not take stay in memory.</summary>
        public void Persist()
        {
            while (arrivals.TryDequeue(out byte[] frame))
            {
                var entry = entries[++Sendable] = new Entry { Frame = frame, Length = frame.Length };
                if (!OnDisk(() => Write(Sendable, entry))) CloseSegment();
            }
        }

        /// <summary>Null if the scan is no longer there.</summary>
        public byte[] Get(long seq)
        {
            if (!entries.TryGetValue(seq, out Entry entry)) return null;
            byte[] frame = entry.Frame;
            if (frame == null) OnDisk(() => frame = Read(entry));
            return frame;
        }

        public void DiscardThrough(long seq)
        {
            while (Discarded < Math.Min(seq, Sendable))
            {
                Entry entry = entries[++Discarded];
                entries.Remove(Discarded);
                Interlocked.Add(ref sizeBytes, -entry.Length);
                if (entry.Frame != null) Interlocked.Add(ref memoryBytes, -entry.Length);
                // The newest segment stays: it tells how far the numbers went.
                if (entry.Path != null && entry.Path != segmentPath && entry.EndsSegment)
                    OnDisk(() => File.Delete(entry.Path));
            }
        }

        public void SaveRecord(Map record) => OnDisk(() =>
        {
            string path = Path.Combine(folder, "run.json");
            File.WriteAllText(path + ".new", Json(record));
            if (File.Exists(path)) File.Replace(path + ".new", path, null);
            else File.Move(path + ".new", path);
        });

        public void Release(bool delivered)
        {
            CloseSegment();
            bool finished = delivered || Last == 0;
            if (finished) OnDisk(() => File.Delete(Path.Combine(folder, "run.json")));
            claim.Dispose();
            if (finished) OnDisk(() => Directory.Delete(folder, true));
        }

        void Write(long seq, Entry entry)
        {
            if (segment == null || segment.Position >= Math.Min(SegmentBytes, limitBytes / 8))
            {
                CloseSegment();
                if (entries.TryGetValue(seq - 1, out Entry before)) before.EndsSegment = true;
                else if (segmentPath != null) File.Delete(segmentPath);
                segmentPath = Path.Combine(folder, seq.ToString("D12") + ".scans");
                segment = new FileStream(segmentPath, FileMode.Create, FileAccess.Write, FileShare.Read, 1);
            }
            var record = new BinaryWriter(new MemoryStream());
            record.Write(seq);
            record.Write(entry.Length);
            record.Write(entry.Crc = Crc(entry.Frame));
            record.Write(entry.Frame);
            entry.Offset = segment.Position + HeaderBytes;
            ((MemoryStream)record.BaseStream).WriteTo(segment);
            segment.Flush();
            entry.Path = segmentPath;
            entry.Frame = null;
            Interlocked.Add(ref memoryBytes, -entry.Length);
            failing = false;
        }

        static byte[] Read(Entry entry)
        {
            using (var file = new FileStream(entry.Path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite))
            {
                file.Position = entry.Offset;
                byte[] frame = new BinaryReader(file).ReadBytes(entry.Length);
                return Crc(frame) == entry.Crc ? frame : throw new IOException(entry.Path + " is damaged");
            }
        }

        void CloseSegment()
        {
            OnDisk(() => segment?.Dispose());
            segment = null;
        }

        bool OnDisk(Action work)
        {
            try
            {
                work();
                return true;
            }
            catch (Exception error) when (error is IOException || error is UnauthorizedAccessException)
            {
                if (!failing) log("the spool fails: " + error.Message);
                failing = true;
                return false;
            }
        }

        static uint Crc(byte[] bytes)
        {
            uint crc = uint.MaxValue;
            foreach (byte each in bytes) crc = CrcSteps[(byte)(crc ^ each)] ^ (crc >> 8);
            return ~crc;
        }

        static string Json(object value)
        {
            if (value == null) return "null";
            if (value is bool truth) return truth ? "true" : "false";
            if (value is string text)
                return '"' + Regex.Replace(text, @"[^ -~]|[""\\]", found => $"\\u{(int)found.Value[0]:x4}") + '"';
            if (value is IList list) return "[" + string.Join(",", list.Cast<object>().Select(Json)) + "]";
            var map = value as IDictionary;
            if (map == null) return Convert.ToString(value, CultureInfo.InvariantCulture);
            return "{" + string.Join(",", map.Keys.Cast<object>().Select(key => $"{Json(key)}:{Json(map[key])}")) + "}";
        }

        [DllImport("libc")] static extern int flock(int descriptor, int operation);

        sealed class Entry
        {
            public byte[] Frame;  // until it is on disk
            public string Path;
            public long Offset;
            public int Length;
            public uint Crc;
            public bool EndsSegment;
        }
    }
}
