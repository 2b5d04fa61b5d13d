using System;
using System.Collections.Concurrent;
using System.Collections.Generic;
using System.Diagnostics;
using System.IO;
using System.Linq;
using System.Runtime.InteropServices;
using System.Security.Cryptography;
using System.Text;
using System.Threading;

namespace Pepstream
{
    /// <summary>
    /// The scans that are not stored yet. Its files are those of the Python client's spool, so that
    /// <c>pepstream replay --spool</c> can deliver what a program leaves behind. Only Add and ServiceAway
    /// are for other threads.
    /// </summary>
    internal sealed class Spool
    {
        const long SegmentBytes = 16 << 20, MemoryBytes = 256 << 20;
        const long ReserveBytes = 256 << 20;  // for live scans, however full earlier runs left the spool
        const int MeasureIntervalMs = 500;
        const int LockNow = 2 | 4;  // LOCK_EX | LOCK_NB
        const int HeaderBytes = 16;  // seq, length, CRC-32

        static readonly uint[] CrcSteps = Enumerable.Range(0, 256)
            .Select(n => Enumerable.Range(0, 8).Aggregate((uint)n, (c, _) => (c >> 1) ^ ((c & 1) * 0xedb88320)))
            .ToArray();

        /// <summary>The last connection failed.</summary>
        public volatile bool ServiceAway;

        readonly string folder;
        readonly Stopwatch sinceMeasured = new Stopwatch();
        readonly long limitBytes;
        readonly Action<string> log;
        readonly FileStream claim;
        readonly ConcurrentQueue<byte[]> arrivals = new ConcurrentQueue<byte[]>();
        readonly Dictionary<long, Entry> entries = new Dictionary<long, Entry>();
        FileStream segment;
        string segmentPath;
        long last, sizeBytes, memoryBytes, othersBytes;
        bool failing;

        /// <summary>A new run's spool. All runs in the root share the limit.</summary>
        public Spool(Options options, string run)
            : this(Path.Combine(options.SpoolFolder, Prefix(options.Address, run) + Guid.NewGuid().ToString("N")),
                   options, true)
        {
            MeasureOthers();
        }

        Spool(string folder, Options options, bool isNew)
        {
            this.folder = isNew ? Directory.CreateDirectory(folder).FullName : folder;
            limitBytes = options.SpoolBytes;
            log = options.Say;
            string lockPath = Path.Combine(folder, "lock");
            claim = new FileStream(lockPath, FileMode.OpenOrCreate, FileAccess.Write, FileShare.None);
            if (ZmqSocket.OnWindows || flock(claim.SafeFileHandle.DangerousGetHandle().ToInt32(), LockNow) == 0) return;
            claim.Dispose();
            throw new IOException("another client has " + folder);
        }

        /// <summary>The ended runs for this address that no living client holds, oldest first.</summary>
        public static IEnumerable<Spool> LeftBehind(Options options) =>
            Directory.GetDirectories(options.SpoolFolder)
                .OrderBy(Directory.GetLastWriteTimeUtc)
                .Select(folder => Reopen(folder, options))
                .Where(spool => spool != null);

        /// <summary>The run.json of a spool that was left behind.</summary>
        public Map Record { get; private set; }

        /// <summary>The highest seq that was added.</summary>
        public long Last => Interlocked.Read(ref last);

        /// <summary>The highest seq that Persist has seen to.</summary>
        public long Sendable { get; private set; }

        public long Discarded { get; private set; }

        public bool Add(byte[] frame)
        {
            long reserveBytes = ServiceAway ? 0 : Math.Min(limitBytes, ReserveBytes);
            long capacityBytes = Math.Max(limitBytes - Interlocked.Read(ref othersBytes), reserveBytes);
            if (Interlocked.Read(ref sizeBytes) + frame.Length > capacityBytes) return false;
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
            bool isTight = othersBytes > 0 && 2 * Interlocked.Read(ref sizeBytes) >= limitBytes - othersBytes;
            if ((isTight || ServiceAway) && sinceMeasured.ElapsedMilliseconds > MeasureIntervalMs) MeasureOthers();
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
                if (!entries.TryGetValue(++Discarded, out Entry entry)) continue;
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
            File.WriteAllText(path + ".new", Json.Write(record));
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

        static string Prefix(string address, string run)
        {
            using (var sha = SHA256.Create())
            {
                byte[] digest = sha.ComputeHash(Encoding.UTF8.GetBytes(address + " " + run));
                return string.Concat(digest.Take(8).Select(each => each.ToString("x2"))) + "-";
            }
        }

        static Spool Reopen(string folder, Options options)
        {
            Spool spool = null;
            try
            {
                Map record = Json.Read(File.ReadAllText(Path.Combine(folder, "run.json")));
                string prefix = Prefix(options.Address, record.Text("name"));
                if (!true.Equals(record.Get("ended")) || !Path.GetFileName(folder).StartsWith(prefix)) return null;
                spool = new Spool(folder, options, false) { Record = record };
                foreach (string path in Directory.GetFiles(folder, "*.scans").OrderBy(path => path)) spool.Index(path);
                spool.Sendable = spool.last;
                spool.Discarded = spool.entries.Count > 0 ? spool.entries.Keys.Min() - 1 : spool.last;
                return spool;
            }
            catch (SystemException)  // it is in use, or damaged: replay --spool says which
            {
                spool?.claim.Dispose();
                return null;
            }
        }

        /// <summary>Finds a segment's scans, up to one that a kill cut short.</summary>
        void Index(string path)
        {
            if (entries.TryGetValue(last, out Entry before)) before.EndsSegment = true;
            segmentPath = path;
            last = long.Parse(Path.GetFileNameWithoutExtension(path)) - 1;
            using (var reader = new BinaryReader(File.OpenRead(path)))
            {
                Stream file = reader.BaseStream;
                while (file.Position + HeaderBytes <= file.Length && reader.ReadInt64() == last + 1)
                {
                    var entry = new Entry { Path = path, Length = reader.ReadInt32(), Crc = reader.ReadUInt32() };
                    entry.Offset = file.Position;
                    if (entry.Length < 0 || entry.Offset + entry.Length > file.Length) break;
                    file.Position += entry.Length;
                    entries[++last] = entry;
                    sizeBytes += entry.Length;
                }
            }
        }

        void MeasureOthers()
        {
            sinceMeasured.Restart();
            try
            {
                var others = Directory.GetParent(folder).GetDirectories().Where(other => other.FullName != folder);
                long bytes = others.SelectMany(other => other.GetFiles("*.scans")).Sum(file => file.Length);
                Interlocked.Exchange(ref othersBytes, bytes);
            }
            catch (Exception error) when (error is IOException || error is UnauthorizedAccessException)
            {
                // Another client is deleting its files, so the last figure stands.
            }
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
