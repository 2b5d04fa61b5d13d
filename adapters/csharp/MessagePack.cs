using System;
using System.Collections;
using System.Collections.Generic;
using System.IO;
using System.Text;

namespace Pepstream
{
    /// <summary>A msgpack map. Whole numbers are read as long, others as double, and an absent key as null.</summary>
    public sealed class Map : Dictionary<string, object>
    {
        public object Get(string key) => TryGetValue(key, out object value) ? value : null;

        public string Text(string key) => Get(key) as string;

        public long Whole(string key) => Convert.ToInt64(Get(key));

        public double Real(string key) => Convert.ToDouble(Get(key));

        public List<object> List(string key) => Get(key) as List<object> ?? new List<object>();
    }

    /// <summary>The part of msgpack that protocol 1 uses.</summary>
    internal static class MessagePack
    {
        public static byte[] Pack(object value)
        {
            var output = new MemoryStream();
            Write(output, value);
            return output.ToArray();
        }

        public static Map Unpack(byte[] frame) =>
            Read(new BinaryReader(new MemoryStream(frame)), 0) as Map ?? throw new InvalidDataException("not a map");

        static void Write(Stream output, object value)
        {
            if (value == null) output.WriteByte(0xc0);
            else if (value is bool truth) output.WriteByte(truth ? (byte)0xc3 : (byte)0xc2);
            else if (value is int || value is long) Write(output, 0xd3, Convert.ToInt64(value), 8);
            else if (value is float || value is double)
                Write(output, 0xcb, BitConverter.DoubleToInt64Bits(Convert.ToDouble(value)), 8);
            else if (value is string text) Write(output, 0xdb, Encoding.UTF8.GetBytes(text));
            else if (value is byte[] bytes) Write(output, 0xc6, bytes);
            else if (value is IDictionary map)
            {
                Write(output, 0xdf, map.Count, 4);
                foreach (DictionaryEntry entry in map)
                {
                    Write(output, entry.Key);
                    Write(output, entry.Value);
                }
            }
            else if (value is IList list)
            {
                Write(output, 0xdd, list.Count, 4);
                foreach (object item in list) Write(output, item);
            }
            else throw new ArgumentException($"a {value.GetType().Name} cannot be sent");
        }

        static void Write(Stream output, byte marker, byte[] bytes)
        {
            Write(output, marker, bytes.Length, 4);
            output.Write(bytes, 0, bytes.Length);
        }

        static void Write(Stream output, byte marker, long number, int size)
        {
            output.WriteByte(marker);
            while (size-- > 0) output.WriteByte((byte)(number >> (8 * size)));
        }

        static object Read(BinaryReader input, int depth)
        {
            if (depth > 32) throw new InvalidDataException("nested too deeply");
            int marker = input.ReadByte();
            if (marker < 0x80 || marker >= 0xe0) return (long)(sbyte)marker;
            if (marker < 0x90) return ReadMap(input, marker & 0xf, depth);
            if (marker < 0xa0) return ReadList(input, marker & 0xf, depth);
            if (marker < 0xc0) return Encoding.UTF8.GetString(ReadBytes(input, marker & 0x1f));
            switch (marker)
            {
                case 0xc0: return null;
                case 0xc2: return false;
                case 0xc3: return true;
                case 0xc4: case 0xc5: case 0xc6: return ReadBytes(input, Unsigned(input, 1 << (marker - 0xc4)));
                case 0xca: return (double)BitConverter.ToSingle(BitConverter.GetBytes(Unsigned(input, 4)), 0);
                case 0xcb: return BitConverter.Int64BitsToDouble(Unsigned(input, 8));
                case 0xcc: case 0xcd: case 0xce: case 0xcf: return Unsigned(input, 1 << (marker - 0xcc));
                case 0xd0: return (long)(sbyte)Unsigned(input, 1);
                case 0xd1: return (long)(short)Unsigned(input, 2);
                case 0xd2: return (long)(int)Unsigned(input, 4);
                case 0xd3: return Unsigned(input, 8);
                case 0xd9: case 0xda: case 0xdb:
                    return Encoding.UTF8.GetString(ReadBytes(input, Unsigned(input, 1 << (marker - 0xd9))));
                case 0xdc: case 0xdd: return ReadList(input, Unsigned(input, 2 << (marker - 0xdc)), depth);
                case 0xde: case 0xdf: return ReadMap(input, Unsigned(input, 2 << (marker - 0xde)), depth);
                default: throw new InvalidDataException($"msgpack type {marker:x2} is not part of protocol 1");
            }
        }

        static long Unsigned(BinaryReader input, int size)
        {
            long number = 0;
            while (size-- > 0) number = (number << 8) | input.ReadByte();
            return number;
        }

        static byte[] ReadBytes(BinaryReader input, long count) =>
            count <= input.BaseStream.Length - input.BaseStream.Position
                ? input.ReadBytes((int)count)
                : throw new EndOfStreamException();

        static List<object> ReadList(BinaryReader input, long count, int depth)
        {
            var list = new List<object>();
            while (count-- > 0) list.Add(Read(input, depth + 1));
            return list;
        }

        static Map ReadMap(BinaryReader input, long count, int depth)
        {
            var map = new Map();
            while (count-- > 0) map[(string)Read(input, depth + 1)] = Read(input, depth + 1);
            return map;
        }
    }
}
