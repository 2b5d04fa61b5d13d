using System;
using System.Collections;
using System.Collections.Generic;
using System.Globalization;
using System.IO;
using System.Linq;
using System.Text.RegularExpressions;

namespace Pepstream
{
    /// <summary>JSON for a spool's run.json. The library has no dependency that could read it.</summary>
    internal static class Json
    {
        static readonly CultureInfo Plain = CultureInfo.InvariantCulture;

        public static string Write(object value)
        {
            if (value == null) return "null";
            if (value is bool truth) return truth ? "true" : "false";
            if (value is string text)
                return '"' + Regex.Replace(text, @"[^ -~]|[""\\]", found => $"\\u{(int)found.Value[0]:x4}") + '"';
            if (value is IList list) return "[" + string.Join(",", list.Cast<object>().Select(Write)) + "]";
            var map = value as IDictionary;
            if (map == null) return Convert.ToString(value, Plain);
            var pairs = map.Keys.Cast<object>().Select(key => $"{Write(key)}:{Write(map[key])}");
            return "{" + string.Join(",", pairs) + "}";
        }

        /// <exception cref="InvalidDataException">The text is not a whole JSON object.</exception>
        public static Map Read(string text)
        {
            var tokens = Regex.Matches(text, @"""(?:[^""\\]|\\.)*""|[\[\]{}]|[^\s,:\[\]{}]+").Cast<Match>();
            try
            {
                return (Map)Value(new Queue<string>(tokens.Select(token => token.Value)));
            }
            catch (SystemException error)
            {
                throw new InvalidDataException("not a JSON object", error);
            }
        }

        static object Value(Queue<string> tokens)
        {
            string token = tokens.Dequeue();
            switch (token[0])
            {
                case '{':
                    var map = new Map();
                    while (tokens.Peek() != "}") map[(string)Value(tokens)] = Value(tokens);
                    tokens.Dequeue();
                    return map;
                case '[':
                    var list = new List<object>();
                    while (tokens.Peek() != "]") list.Add(Value(tokens));
                    tokens.Dequeue();
                    return list;
                case '"': return Regex.Unescape(token.Substring(1, token.Length - 2));
                case 'n': return null;
                case 't': return true;
                case 'f': return false;
                default:
                    if (long.TryParse(token, NumberStyles.Integer, Plain, out long whole)) return whole;
                    return double.Parse(token, Plain);
            }
        }
    }
}
