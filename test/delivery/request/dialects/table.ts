// What each vendor's receivers check. It is written from the vendors' published descriptions, and uses nothing of src/.
import { createHmac } from "node:crypto";
import { expect } from "vitest";

const [S, M, H] = [1000, 60_000, 3_600_000];
const unix = expect.stringMatching(/^\d{10}$/);
const iso = expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/);
const uuid = expect.stringMatching(/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/);

export const EVENT_ID = "evt-1";
export const CREDENTIALS = { apiKey: "key-of-spara", authorization: "Token of-openclaw", token: "token-of-hamsa" };
export const DATA = {
  tenantId: "t-1",
  chatbot_id: "bot-1",
  text: "שלום",
  amount: 1.5,
  10: "ten",
  nested: { z: 1, a: [{ y: 1, b: 2 }] },
};

const reparsed = (body: string) => JSON.stringify(JSON.parse(body));
const stamp = (header: string) => /^t=(\d{10}),/.exec(header)?.[1];

function sorted(value): string {
  if (Array.isArray(value)) return `[${value.map(sorted)}]`;
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  return `{${Object.keys(value)
    .sort()
    .map((key) => `${JSON.stringify(key)}:${sorted(value[key])}`)}}`;
}

const thunderphone = {
  keys: "type data",
  headers: ({ mac, body }) => ({ "x-thunderphone-signature": mac(sorted(JSON.parse(body))) }),
};

/** By endpoint name. `timeout` and `waits` are left out where the vendor does not give them. */
export const DIALECTS = {
  gondola: {
    type: "document.processed",
    keys: "eventType documentId data company timestamp",
    timeout: 30,
    waits: [150, 300, 600, 1200, 2400, 4800],
    headers: ({ h, mac, body, type }) => ({
      "x-webhook-signature": mac(h["x-webhook-timestamp"] + body),
      "x-webhook-timestamp": iso,
      "x-webhook-event": type,
    }),
  },
  novala: {
    type: "work-order.created",
    keys: "id type tenantId timestamp source data",
    timeout: 10,
    waits: [M, 5 * M, 25 * M, 2 * H, 10 * H],
    headers: ({ h, mac, body, type }) => ({
      "x-novala-signature": `sha256=${mac(`${h["x-novala-timestamp"]}.${body}`)}`,
      "x-novala-timestamp": iso,
      "x-novala-delivery-id": uuid,
      "x-novala-event-type": type,
      "user-agent": "Novala-Webhooks/1.0",
    }),
  },
  hyperleap: {
    type: "lead.created",
    keys: "eventType chatbotId chatbotName organizationId timestamp deliveryId data",
    timeout: 10,
    waits: [S, 4 * S, 16 * S],
    headers: ({ mac, body, type }) => ({
      "x-hyperleap-signature": `sha256=${mac(body)}`,
      "x-hyperleap-event": type,
      "x-hyperleap-delivery-id": JSON.parse(body).deliveryId,
    }),
  },
  leezy: {
    type: "lead.created",
    keys: "id type created_at organization_id chatbot_id data",
    timeout: 30,
    waits: [30 * S, M, 2 * M, 4 * M, 8 * M],
    headers: ({ mac, body, type }) => ({
      "x-leezy-signature": `sha256=${mac(body)}`,
      "x-leezy-timestamp": unix,
      "x-leezy-event": type,
      "x-leezy-delivery": uuid,
      "user-agent": "Leezy-Webhook/1.0",
    }),
  },
  spara: {
    type: "lead.created",
    keys: "event timestamp object id source data events",
    waits: [30 * S, M],
    unsigned: true,
    headers: () => ({ "x-api-key": CREDENTIALS.apiKey }),
  },
  synaptiq: {
    type: "lead.created",
    keys: "id type created_at data metadata",
    timeout: 10,
    waits: [30 * S, 2 * M, 10 * M, H, 6 * H],
    headers: ({ h, mac, body, type }) => ({
      "x-synaptiq-signature": `sha256=${mac(`${h["x-synaptiq-timestamp"]}.${body}`)}`,
      "x-synaptiq-timestamp": unix,
      "x-synaptiq-event": type,
      "x-synaptiq-delivery-id": JSON.parse(body).id,
    }),
  },
  askvault: {
    type: "lead.created",
    keys: "event workspace_id timestamp data delivery_id",
    timeout: 10,
    waits: [30 * S, 2 * M, 10 * M, H],
    headers: ({ mac, body }) => ({ "x-askvault-signature": `sha256=${mac(body)}`, "x-askvault-timestamp": unix }),
  },
  "askvault-skill": {
    type: "skill.triggered",
    keys: "event skill_id workspace_id conversation_id channel customer trigger_phrase recent_messages metadata",
    timeout: 10,
    waits: [0],
    headers: ({ mac, body }) => ({ "x-askvault-signature": mac(body) }),
  },
  openclaw: {
    type: "message.received",
    keys: "event timestamp",
    flat: true,
    timeout: 5,
    waits: [30 * S, 5 * M, 30 * M],
    headers: ({ mac, body }) => ({
      "x-openclaw-signature": mac(reparsed(body)),
      authorization: CREDENTIALS.authorization,
    }),
  },
  "live-chat": {
    type: "chat.started",
    keys: "event timestamp data",
    timeout: 10,
    headers: ({ mac, body, type }) => ({
      "x-webhook-signature": mac(body),
      "x-webhook-event": type,
      "x-webhook-timestamp": iso,
    }),
  },
  speaknode: { type: "ConversationComplete", headers: ({ mac, body }) => ({ "x-webhook-signature": mac(body) }) },
  neoagent: {
    type: "ticket.closed",
    keys: "Collection",
    waits: [M, 3 * M],
    headers: ({ h, mac, body }) => ({
      "x-webhook-signature": `t=${stamp(h["x-webhook-signature"])},v1=${mac(`${stamp(h["x-webhook-signature"])}.${reparsed(body)}`)}`,
    }),
  },
  itellico: {
    type: "conversation.ended",
    keys: "id type timestamp source subject data",
    timeout: 10,
    waits: [30 * S, M, 2 * M, 4 * M, 8 * M],
    headers: ({ h, mac, body, type }) => ({
      "x-webhook-signature-256": `sha256=${mac(`${body}.${h["x-webhook-timestamp"]}`)}`,
      "x-webhook-timestamp": unix,
      "x-webhook-event-type": type,
      "x-webhook-event-id": JSON.parse(body).id,
      "x-webhook-version": "1.0",
      "user-agent": "itellicoAI-Webhook/1.0",
    }),
  },
  voicy: {
    type: "call_ended",
    keys: "event call",
    timeout: 5,
    waits: [],
    headers: ({ mac, body, type }) => ({ "x-voicy-signature": `sha256=${mac(body)}`, "x-voicy-event": type }),
  },
  thunderphone: { ...thunderphone, type: "call.complete" },
  "thunderphone-incoming": { ...thunderphone, type: "call.incoming", timeout: 2 },
  hume: {
    type: "chat_ended",
    keys: "event_name",
    flat: true,
    headers: ({ h, mac, body }) => ({
      "x-hume-ai-webhook-signature": mac(`${body}.${h["x-hume-ai-webhook-timestamp"]}`),
      "x-hume-ai-webhook-timestamp": unix,
    }),
  },
  hamsa: {
    type: "call.ended",
    keys: "eventType callId timestamp projectId agentId agentName data",
    timeout: 5,
    unsigned: true,
    headers: () => ({ authorization: `Bearer ${CREDENTIALS.token}` }),
  },
  elevenlabs: {
    type: "post_call_audio",
    keys: "type event_timestamp data",
    headers: ({ h, mac, body }) => ({
      "elevenlabs-signature": `t=${stamp(h["elevenlabs-signature"])},v0=${mac(`${stamp(h["elevenlabs-signature"])}.${body}`)}`,
    }),
  },
};

export function verify(
  name: string,
  secret: string,
  { headers: h, text: body },
  type = DIALECTS[name].type,
  data: object = DATA,
): void {
  const { headers, keys, flat } = DIALECTS[name];
  const mac = (text: string) => createHmac("sha256", secret).update(text).digest("hex");
  expect(h, name).toMatchObject(headers({ h, mac, body, type }));
  if (keys)
    expect(Object.keys(JSON.parse(body)).sort(), name).toEqual(
      [...keys.split(" "), ...(flat ? Object.keys(data) : [])].sort(),
    );
}
