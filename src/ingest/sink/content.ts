import { JsonError, type MemberVisitor, scanJson } from "../../core/formats/json-scan.js";
import { EncodingError, quote, toUtf8 } from "../../core/formats/text.js";
import type { WebhookEvent } from "../../core/model/event.js";
import { badField, Problem } from "../../core/runtime/problem.js";

export interface MediaType {
  /** `type/subtype` in lower case, or "" if none was given. */
  readonly essence: string;
  readonly charset: string | undefined;
}

export type Content = Pick<WebhookEvent, "data" | "contentType" | "isJson">;

const JSON_TYPE = "application/json";
/** What clients send when they are not told a type: nothing, or curl's default. */
const UNSTATED = ["", "application/x-www-form-urlencoded"];

export function mediaType(header: string | undefined, field = "Content-Type"): MediaType {
  if (header === undefined || header === "") return { essence: "", charset: undefined };
  const [, essence] = /^([\w!#$&^.+-]+\/[\w!#$&^.+-]+)\s*(;[\t -~]*)?$/.exec(header) ?? [];
  if (essence === undefined || header.length > 256)
    throw badField(field, `${quote(header)} is not a media type such as ${JSON_TYPE}`);
  return { essence: essence.toLowerCase(), charset: /;\s*charset\s*=\s*"?([^";\s]+)/i.exec(header)?.[1] };
}

export function isJsonType({ essence }: MediaType): boolean {
  return essence.endsWith("/json") || essence.endsWith("+json");
}

/** Whether a body of this type can be meant as JSON. `fetch` labels any string text/plain. */
export function mayBeJson(type: MediaType): boolean {
  return isJsonType(type) || UNSTATED.includes(type.essence) || type.essence === "text/plain";
}

export function decodeText(body: Buffer, { charset }: MediaType): Buffer {
  try {
    return toUtf8(body, charset);
  } catch (error) {
    if (!(error instanceof EncodingError)) throw error;
    throw new Problem(400, `the body cannot be read: ${error.message}, or name its charset in Content-Type`);
  }
}

export function checkJson(json: Buffer, visit?: MemberVisitor): void {
  if (json.length === 0) throw new Problem(400, "the body is empty; it should be JSON");
  try {
    scanJson(json, visit);
  } catch (error) {
    throw error instanceof JsonError ? new Problem(400, `the body is not valid JSON: ${error.message}`) : error;
  }
}

export function jsonContent(data: Buffer): Content {
  return { data, contentType: JSON_TYPE, isJson: true };
}

/** Whether a body starts as a JSON object or array would, in any encoding. */
function opensLikeJson(body: Buffer): boolean {
  return /^[\s\0\xef\xbb\xbf\xfe\xff]*[[{]/.test(body.toString("latin1", 0, 256));
}

/** A body that is an event's data. JSON is decoded and checked; anything else is kept as it came. */
export function contentOf(body: Buffer, header: string | undefined, field?: string): Content {
  const type = mediaType(header, field);
  const unstated = UNSTATED.includes(type.essence);
  if (unstated && body.length === 0) return jsonContent(Buffer.from("null"));
  if (isJsonType(type) || unstated) {
    try {
      const data = decodeText(body, type);
      checkJson(data);
      return { data, contentType: unstated ? JSON_TYPE : type.essence, isJson: true };
    } catch (error) {
      if (!unstated || opensLikeJson(body)) throw error;
    }
  }
  return { data: body, contentType: header || "application/octet-stream", isJson: false };
}
