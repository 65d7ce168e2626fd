import { randomBytes } from "node:crypto";
import { type Customer, digestOf } from "../../../controller/portals/resolve.js";
import type { Store } from "../../../store/store.js";

export const CAPABILITIES = [
  "ViewBase",
  "ViewEndpointSecret",
  "ManageEndpointSecret",
  "ManageTransformations",
  "CreateAttempts",
  "ManageEndpoint",
] as const;

export type Capability = (typeof CAPABILITIES)[number];

/** What a portal link allows. The store has only a digest of its token. */
export interface Grant {
  readonly capabilities: readonly Capability[];
  readonly featureFlags: readonly string[];
  readonly sessionId?: string;
}

export interface Session extends Grant {
  readonly key: string;
  readonly namespace: string;
  readonly appId: string;
}

const TOKEN = /^appsk_[0-9a-f]{64}$/;

const keyOf = (token: string): string => `session ${digestOf(token)}`;
const ownerOf = ({ namespace, appId }: Customer): string => `sessions ${namespace} ${appId}`;

/** Resolves to the token. */
export async function openSession(store: Store, customer: Customer, grant: Grant, lifetimeMs: number): Promise<string> {
  const [token, now] = [`appsk_${randomBytes(32).toString("hex")}`, Date.now()];
  const value = JSON.stringify({ ...grant, namespace: customer.namespace, appId: customer.appId });
  await store.putRecord(
    { key: keyOf(token), owner: ownerOf(customer), expiresAt: now + lifetimeMs, value },
    "always",
    now,
  );
  return token;
}

export async function findSession(store: Store, token: string): Promise<Session | undefined> {
  const [record] = TOKEN.test(token) ? await store.records({ key: keyOf(token) }, Date.now()) : [];
  return record && { ...(JSON.parse(record.value) as Session), key: record.key };
}

/** Ends the customer's sessions at that time: all, or those with these ids. */
export async function endSessions(
  store: Store,
  customer: Customer,
  at: number,
  ids?: readonly string[],
): Promise<void> {
  const records = await store.records({ owner: ownerOf(customer) }, Date.now());
  const chosen = records.filter(
    ({ value }) => !ids?.length || ids.includes((JSON.parse(value) as Grant).sessionId ?? ""),
  );
  await store.expireRecords(
    chosen.map(({ key }) => key),
    at,
  );
}
