// A client with no dependencies, written from docs/messages.md:
//     node examples/subscriber.mjs [tcp://127.0.0.1:5601]
// It prints each status as JSON. A real one would use a ZeroMQ and a msgpack library,
// which add reconnection and CURVE.
import { realpathSync } from "node:fs";
import { connect } from "node:net";
import { fileURLToPath } from "node:url";

const NUMBERS = {
  0xca: ["readFloatBE", 4], 0xcb: ["readDoubleBE", 8],
  0xcc: ["readUInt8", 1], 0xcd: ["readUInt16BE", 2], 0xce: ["readUInt32BE", 4],
  0xcf: ["readBigUInt64BE", 8],
  0xd0: ["readInt8", 1], 0xd1: ["readInt16BE", 2], 0xd2: ["readInt32BE", 4],
  0xd3: ["readBigInt64BE", 8],
};

/** The part of msgpack that Turnwatch uses. */
export function unpack(bytes) {
  let at = 0;
  const take = (count) => bytes.subarray(at, (at += count));
  const size = (count) => take(count).readUIntBE(0, count);
  const text = (length) => take(length).toString("utf8");
  const list = (length) => Array.from({ length }, value);
  const map = (length) => Object.fromEntries(Array.from({ length }, () => [value(), value()]));
  function value() {
    const code = size(1);
    if (code < 0x80) return code;
    if (code < 0x90) return map(code - 0x80);
    if (code < 0xa0) return list(code - 0x90);
    if (code < 0xc0) return text(code - 0xa0);
    if (code >= 0xe0) return code - 0x100;
    if (code === 0xc0) return null;
    if (code === 0xc2 || code === 0xc3) return code === 0xc3;
    if (code in NUMBERS) return Number(take(NUMBERS[code][1])[NUMBERS[code][0]]());
    if (code >= 0xd9 && code <= 0xdb) return text(size(1 << (code - 0xd9)));
    if (code === 0xdc || code === 0xdd) return list(size(2 << (code - 0xdc)));
    if (code === 0xde || code === 0xdf) return map(size(2 << (code - 0xde)));
    throw new Error(`unexpected msgpack type ${code}`);
  }
  return value();
}

const MORE = 1, LONG = 2, COMMAND = 4, GREETING_BYTES = 64;
const frame = (flags, body) => Buffer.from([flags, body.length, ...Buffer.from(body)]);

/** A SUB socket of ZMTP 3.0 with the NULL mechanism. */
export function subscribe(endpoint, prefix, onMessage) {
  const { hostname, port } = new URL(endpoint);
  const socket = connect(port, hostname);
  const greeting = Buffer.alloc(GREETING_BYTES);
  greeting.write("\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL", "latin1");
  socket.write(greeting);
  let buffer = Buffer.alloc(0), greeted = false, parts = [];
  return socket.on("data", (chunk) => {
    buffer = Buffer.concat([buffer, chunk]);
    if (!greeted) {
      if (buffer.length < GREETING_BYTES) return;
      [buffer, greeted] = [buffer.subarray(GREETING_BYTES), true];
      socket.write(frame(COMMAND, "\x05READY\x0bSocket-Type\0\0\0\x03SUB"));
    }
    for (;;) {
      const flags = buffer[0], start = flags & LONG ? 9 : 2;
      if (buffer.length < start) return;
      const end = start + (flags & LONG ? Number(buffer.readBigUInt64BE(1)) : buffer[1]);
      if (buffer.length < end) return;
      const body = buffer.subarray(start, end);
      buffer = buffer.subarray(end);
      if (flags & COMMAND) socket.write(frame(0, `\x01${prefix}`)); // the daemon's READY
      else if (flags & MORE) parts.push(body);
      else onMessage(String(parts.splice(0)[0]), unpack(body));
    }
  });
}

if (process.argv[1] && realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  subscribe(process.argv[2] ?? "tcp://127.0.0.1:5601", "status/", (topic, status) => {
    if (status.schema !== 1) throw new Error(`schema ${status.schema} is not known`);
    console.log(JSON.stringify(status));
  });
}
