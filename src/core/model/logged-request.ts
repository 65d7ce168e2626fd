// Most of a request is the same for every delivery, or follows from its id and its time. The log keeps only the rest, as a
// JSON array. Releases before this form kept the whole request as a JSON object, which is still read. The codes are in
// stores, so none may ever change its meaning.

import type { BodyForm, HeaderList, HttpMethod, LoggedRequest } from "./delivery.js";

/** What the log knows of an attempt without its request. */
export interface RequestContext {
  /** Undefined in a batch, whose members share the request. */
  readonly deliveryId: string | undefined;
  readonly startedAt: number;
}

type Header = HeaderList[number];

/** A string is the version in the User-Agent. */
type ShortHeader = number | string | Header;

type Short = readonly [
  url: string,
  headers: readonly ShortHeader[],
  bodyBytes?: number | null,
  form?: number | null,
  responseHeaders?: readonly ShortHeader[] | null,
  method?: HttpMethod | null,
];

const AGENT = "hookferry/";
const FORMATS: readonly BodyForm["format"][] = ["envelope", "raw", "cloudevents"];

/** A header's code is its place here. These two values stand for what the context gives. */
const [OWN_ID, OWN_TIME] = [Symbol("id"), Symbol("time")];
const USUAL: readonly (readonly [name: string, value: string | symbol])[] = [
  ["Content-Type", "application/json"],
  ["webhook-id", OWN_ID],
  ["webhook-timestamp", OWN_TIME],
  ["webhook-signature", "[masked]"],
  ["content-type", "application/json"],
  ["content-type", "application/json; charset=utf-8"],
  ["svix-signature", "[masked]"],
  ["Authorization", "[masked]"],
];

function usualValue(code: number, { deliveryId, startedAt }: RequestContext): string | undefined {
  const value = USUAL[code]?.[1];
  if (typeof value === "string") return value;
  return value === OWN_ID ? deliveryId : String(Math.floor(startedAt / 1000));
}

export function writeRequest(request: LoggedRequest, context: RequestContext): string {
  const { url, headers, bodyBytes, form, responseHeaders, method } = request;
  const shorten = (header: Header): ShortHeader => {
    for (let code = 0; code < USUAL.length; code++)
      if (USUAL[code]?.[0] === header[0] && usualValue(code, context) === header[1]) return code;
    return header[0] === "User-Agent" && header[1].startsWith(AGENT) ? header[1].slice(AGENT.length) : header;
  };
  const formCode = form && 2 * FORMATS.indexOf(form.format) + Number(form.withNamespace);
  const short = [url, headers.map(shorten), bodyBytes, formCode, responseHeaders?.map(shorten), method];
  while (short.at(-1) === undefined) short.pop();
  return JSON.stringify(short);
}

/** The whole request as JSON, from either form. */
export function expandRequest(text: string, context: RequestContext): string {
  if (text.startsWith("{")) return text;
  const [url, headers, bodyBytes, form, responseHeaders, method] = JSON.parse(text) as Short;

  const expand = (header: ShortHeader): Header =>
    typeof header === "number"
      ? [USUAL[header]?.[0] ?? "", usualValue(header, context) ?? ""]
      : typeof header === "string"
        ? ["User-Agent", AGENT + header]
        : header;
  const format = typeof form === "number" ? FORMATS[form >> 1] : undefined;
  return JSON.stringify({
    method: method ?? undefined,
    url,
    headers: headers.map(expand),
    bodyBytes: bodyBytes ?? undefined,
    form: format && { format, withNamespace: Number(form) % 2 === 1 },
    responseHeaders: responseHeaders?.map(expand),
  } satisfies LoggedRequest);
}
