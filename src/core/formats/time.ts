const RFC_3339 = /^(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d):(\d\d)(?:[.,](\d{1,9}))?([Zz]|[+-]\d\d:?\d\d)$/;

/** An RFC 3339 time with any offset, as UTC with every fractional digit kept. Undefined if it is not one. */
export function toUtcTime(text: string): string | undefined {
  const match = RFC_3339.exec(text);
  if (!match) return undefined;
  const [, day, minute, second, fraction = "", offset = ""] = match;
  const local = `${day}T${minute}:${second === "60" ? "59" : second}`;
  const time = new Date(`${local}${offset.toUpperCase()}`);
  // Date rolls 30 February over into March.
  if (Number.isNaN(time.getTime()) || !new Date(`${local}Z`).toISOString().startsWith(local)) return undefined;
  const utc = time.toISOString();
  return /^\d{4}-/.test(utc) ? `${utc.slice(0, 19)}.${fraction.padEnd(3, "0")}Z` : undefined;
}

let lastSecond = { epoch: Number.NaN, text: "" };

/** Formatting a date is slow, and most events come in the same second as the one before. */
export function isoTime(epochMs: number): string {
  const epoch = Math.floor(epochMs / 1000);
  if (epoch !== lastSecond.epoch) lastSecond = { epoch, text: new Date(epoch * 1000).toISOString().slice(0, -4) };
  return `${lastSecond.text}${String(Math.floor(epochMs - epoch * 1000)).padStart(3, "0")}Z`;
}

/** A time to the second, as Kubernetes writes them in status. */
export function statusTime(epochMs: number): string {
  return `${isoTime(epochMs).slice(0, 19)}Z`;
}

/** With exactly six fractional digits, as Kubernetes wants for Events and Leases. */
export function microTime(epochMs: number): string {
  return isoTime(epochMs).replace("Z", "000Z");
}
