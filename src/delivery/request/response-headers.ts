import type { IncomingHttpHeaders } from "node:http";
import { KiB } from "../../core/formats/size.js";
import type { HeaderList } from "../../core/model/delivery.js";
import { excerpt } from "./excerpt.js";
import { isCredential } from "./headers.js";
import { MASK } from "./target.js";

const KEPT = { inAll: 2 * KiB, ofOne: 256 };

/** These are about the connection, or say what the attempt's record says already. */
const IDLE = new Set(["connection", "keep-alive", "transfer-encoding", "content-length", "date"]);

/** An answer's headers as the log keeps them, with credentials masked by name and by value. */
export function loggedResponseHeaders(
  headers: IncomingHttpHeaders,
  secrets: readonly string[],
): HeaderList | undefined {
  let kept: [string, string][] | undefined;
  let room = KEPT.inAll;
  for (const name in headers) {
    if (IDLE.has(name)) continue;
    const given = [headers[name]].flat().join(", ");
    // The query of a redirect or a link often holds a key.
    const plain = /location$|^link$|^refresh$/.test(name) ? given.replace(/[?#][^>]*/g, `?${MASK}`) : given;
    const isSecret = isCredential(name) || /signature|session|-key$/.test(name);
    const value = isSecret ? MASK : excerpt(Buffer.from(plain, "latin1"), secrets, KEPT.ofOne).toString();
    room -= name.length + value.length;
    kept ??= [];
    kept.push(room < 0 ? ["…", "more were not kept"] : [name, value]);
    if (room < 0) break;
  }
  return kept;
}
