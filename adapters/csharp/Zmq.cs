using System;
using System.IO;
using System.Runtime.InteropServices;
using System.Text;

namespace Pepstream
{
    /// <summary>The little of libzmq (4.3 or later) that the client needs.</summary>
    internal sealed class ZmqSocket : IDisposable
    {
        public const int Pair = 0, Dealer = 5;
        public const int ReconnectInterval = 18, SendLimit = 23, ReceiveLimit = 24, Ipv6 = 42;
        public const int CurvePublicKey = 48, CurveSecretKey = 49, CurveServerKey = 50;
        public const int HandshakeInterval = 66, HeartbeatInterval = 75, HeartbeatTimeout = 77, ConnectTimeout = 79;
        public const int ConnectRetried = 0x4, Closed = 0x80, Disconnected = 0x200, HandshakeFailed = 0x800;
        public const int HandshakeSucceeded = 0x1000, HandshakeBroken = 0x2000, KeyRefused = 0x4000;

        const string Library = "libzmq";
        const CallingConvention C = CallingConvention.Cdecl;
        const int Linger = 17, DontWait = 1, Readable = 1, MessageBytes = 64;

        public static readonly bool OnWindows = Environment.OSVersion.Platform == PlatformID.Win32NT;
        static readonly Lazy<IntPtr> Context = new Lazy<IntPtr>(zmq_ctx_new);

        readonly IntPtr message;
        IntPtr handle;

        public ZmqSocket(int type)
        {
            handle = zmq_socket(Context.Value, type);
            Check(handle == IntPtr.Zero ? -1 : 0);
            message = Marshal.AllocHGlobal(MessageBytes);
            Set(Linger, 0);
        }

        public void Set(int option, int value) => Set(option, BitConverter.GetBytes(value));

        public void Set(int option, string value) => Set(option, Terminated(value));

        public void Bind(string address) => Check(zmq_bind(handle, Terminated(address)));

        public void Connect(string address) => Check(zmq_connect(handle, Terminated(address)));

        /// <summary>A socket on which these events arrive. Call StopMonitor before disposing of it.</summary>
        public ZmqSocket Monitor(int events)
        {
            string address = "inproc://" + Guid.NewGuid();
            Check(zmq_socket_monitor(handle, Terminated(address), events));
            var monitor = new ZmqSocket(Pair);
            monitor.Connect(address);
            return monitor;
        }

        public void StopMonitor() => zmq_socket_monitor(handle, null, 0);

        /// <summary>Never waits. False if the frame cannot be queued.</summary>
        public bool Send(byte[] frame) => zmq_send(handle, frame, (UIntPtr)frame.Length, DontWait) >= 0;

        /// <summary>Never waits. Null if nothing has come.</summary>
        public byte[] Receive()
        {
            zmq_msg_init(message);
            int size = zmq_msg_recv(message, handle, DontWait);
            byte[] frame = size < 0 ? null : new byte[size];
            if (size > 0) Marshal.Copy(zmq_msg_data(message), frame, 0, size);
            zmq_msg_close(message);
            return frame;
        }

        /// <summary>Waits until one of the sockets has something to read. A timeout of -1 is for ever.</summary>
        public static void Wait(int timeoutMs, params ZmqSocket[] sockets)
        {
            // zmq_pollitem_t is {void*, descriptor, short, short}, and a descriptor is pointer-sized only on Windows.
            int eventsAt = IntPtr.Size + (OnWindows ? IntPtr.Size : 4);
            int itemBytes = (eventsAt + 4 + IntPtr.Size - 1) / IntPtr.Size * IntPtr.Size;
            var items = new byte[itemBytes * sockets.Length];
            for (int i = 0; i < sockets.Length; i++)
            {
                Array.Copy(BitConverter.GetBytes(sockets[i].handle.ToInt64()), 0, items, i * itemBytes, IntPtr.Size);
                items[i * itemBytes + eventsAt] = Readable;
            }
            zmq_poll(items, sockets.Length, (IntPtr)timeoutMs);
        }

        public void Dispose()
        {
            if (handle == IntPtr.Zero) return;
            zmq_close(handle);
            Marshal.FreeHGlobal(message);
            handle = IntPtr.Zero;
        }

        void Set(int option, byte[] value) => Check(zmq_setsockopt(handle, option, value, (UIntPtr)value.Length));

        static byte[] Terminated(string text) => Encoding.UTF8.GetBytes(text + "\0");

        static void Check(int code)
        {
            if (code < 0) throw new IOException("ZeroMQ: " + Marshal.PtrToStringAnsi(zmq_strerror(zmq_errno())));
        }

        [DllImport(Library, CallingConvention = C)] static extern IntPtr zmq_ctx_new();
        [DllImport(Library, CallingConvention = C)] static extern IntPtr zmq_socket(IntPtr context, int type);
        [DllImport(Library, CallingConvention = C)] static extern int zmq_close(IntPtr socket);
        [DllImport(Library, CallingConvention = C)] static extern int zmq_bind(IntPtr socket, byte[] address);
        [DllImport(Library, CallingConvention = C)] static extern int zmq_connect(IntPtr socket, byte[] address);
        [DllImport(Library, CallingConvention = C)] static extern int zmq_msg_init(IntPtr message);
        [DllImport(Library, CallingConvention = C)] static extern int zmq_msg_close(IntPtr message);
        [DllImport(Library, CallingConvention = C)] static extern IntPtr zmq_msg_data(IntPtr message);
        [DllImport(Library, CallingConvention = C)] static extern int zmq_errno();
        [DllImport(Library, CallingConvention = C)] static extern IntPtr zmq_strerror(int number);

        [DllImport(Library, CallingConvention = C)]
        static extern int zmq_setsockopt(IntPtr socket, int option, byte[] value, UIntPtr size);

        [DllImport(Library, CallingConvention = C)]
        static extern int zmq_socket_monitor(IntPtr socket, byte[] address, int events);

        [DllImport(Library, CallingConvention = C)]
        static extern int zmq_send(IntPtr socket, byte[] data, UIntPtr size, int flags);

        [DllImport(Library, CallingConvention = C)]
        static extern int zmq_msg_recv(IntPtr message, IntPtr socket, int flags);

        // The timeout is a C long. As the last argument, a pointer-sized value suits both of that type's sizes.
        [DllImport(Library, CallingConvention = C)]
        static extern int zmq_poll([In, Out] byte[] items, int count, IntPtr timeoutMs);
    }
}
