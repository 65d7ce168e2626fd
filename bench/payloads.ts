import { createHash } from "node:crypto";
import { createRequire } from "node:module";

/** Gives the JSON of the nth event's data, after its opening `{"n":…,`. */
export type Payloads = (n: number) => Buffer;

const DATA_BYTES = 1024;
const KINDS = 1000;
const WORDS =
  "amber basket cobalt desk espresso fleece granite hammock indigo jacket kettle linen maple notebook olive pillow".split(
    " ",
  );

const digest = (seed: string): Buffer => createHash("sha512").update(seed).digest();

/** An order with ids, names and prices that differ each time, so that it compresses as real data does and no better. */
function order(kind: number): string {
  const id = (what: string): string => digest(`${kind} ${what}`).toString("base64url").slice(0, 20);
  const pick = (what: string, below: number): number => digest(`${kind} ${what}`).readUInt32BE() % below;
  const word = (what: string): string => WORDS[pick(what, WORDS.length)] ?? "";
  const fields = {
    id: `ord_${id("order")}`,
    status: "paid",
    currency: "EUR",
    created_at: new Date(1.79e12 + pick("time", 1e9)).toISOString(),
    customer: {
      id: `cus_${id("customer")}`,
      email: `${word("mail")}${pick("mail", 9999)}@example.com`,
      locale: "de-DE",
    },
    shipping: {
      street: `${word("street")} lane ${pick("house", 200)}`,
      postal_code: `${pick("zip", 99_999)}`,
      country: "DE",
    },
    payment: { id: `pay_${id("payment")}`, method: "card", last4: `${pick("card", 9999)}`, captured: true },
    items: [1, 2, 3, 4].map((i) => ({
      id: `itm_${id(`item ${i}`)}`,
      sku: `SKU-${pick(`sku ${i}`, 999_999)}`,
      name: `${word(`a ${i}`)} ${word(`b ${i}`)}`,
      quantity: 1 + pick(`quantity ${i}`, 5),
      unit_price: pick(`price ${i}`, 20_000) / 100,
    })),
  };
  const note = Array.from({ length: 40 }, (_, i) => word(`note ${i}`)).join(" ");
  return `${`${JSON.stringify(fields).slice(1, -1)},"note":"${note}`.slice(0, DATA_BYTES - 12)}"}`;
}

function inTurn(texts: readonly string[]): Payloads {
  const buffers = texts.map((text) => Buffer.from(text));
  return (n) => buffers[n % buffers.length] as Buffer;
}

/** Orders of 1 KiB. */
export const ORDERS = inTurn(Array.from({ length: KINDS }, (_, kind) => order(kind)));

/** 1 KiB that is as good as random, such as a token or an encrypted record. */
export const NOISE = inTurn(
  Array.from({ length: KINDS }, (_, kind) => {
    const text = Array.from({ length: 12 }, (_, i) => digest(`${kind} ${i}`).toString("base64url")).join("");
    return `"blob":"${text.slice(0, DATA_BYTES - 20)}"}`;
  }),
);

/** Every example in @octokit/webhooks-examples. */
export function githubPayloads(): Payloads {
  const events = createRequire(import.meta.url)("@octokit/webhooks-examples") as { examples: object[] }[];
  return inTurn(events.flatMap(({ examples }) => examples.map((example) => JSON.stringify(example).slice(1))));
}

export function eventData(n: number): string {
  return `{"n":${n},${ORDERS(n)}`;
}
