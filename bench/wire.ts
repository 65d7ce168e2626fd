const END_OF_HEAD = Buffer.from("\r\n\r\n");
const LENGTH = Buffer.from("ength: ");

/**
 * Gives a function that takes what a socket reads, and calls `onMessage` for each HTTP message with a Content-Length.
 * On two cores, a full HTTP stack here would be what is measured. The bytes are only good until `onMessage` returns.
 */
export function messageReader(onMessage: (message: Buffer, bodyAt: number) => void): (chunk: Buffer) => void {
  let rest: Buffer | undefined;
  return (chunk) => {
    let bytes = rest ? Buffer.concat([rest, chunk]) : chunk;
    for (let end = bytes.indexOf(END_OF_HEAD); end >= 0; end = bytes.indexOf(END_OF_HEAD)) {
      const at = bytes.indexOf(LENGTH);
      const next = end + 4 + (at >= 0 && at < end ? numberAt(bytes, at + LENGTH.length) : 0);
      if (bytes.length < next) break;
      onMessage(next === bytes.length ? bytes : bytes.subarray(0, next), end + 4);
      if (next === bytes.length) {
        rest = undefined;
        return;
      }
      bytes = bytes.subarray(next);
    }
    rest = Buffer.from(bytes);
  };
}

export function numberAt(bytes: Buffer, start: number): number {
  let value = 0;
  for (let at = start, digit = (bytes[at] ?? 0) - 48; digit >= 0 && digit <= 9; digit = (bytes[++at] ?? 0) - 48)
    value = 10 * value + digit;
  return value;
}
