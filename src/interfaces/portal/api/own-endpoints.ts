// A customer's endpoint is a WebhookEndpoint and one Secret. The Secret has the signing key, and whatever of the URL and
// the headers could be a credential. Only values are taken from a customer: never a name of a Secret, a template or CEL.

import { randomBytes } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { Refused } from "../../../controller/cluster/cluster.js";
import { type Customer, derivedId, digestOf } from "../../../controller/portals/resolve.js";
import { portalMade } from "../../../controller/portals/writer.js";
import type { EndpointKey } from "../../../core/model/delivery.js";
import { generateKey } from "../../../core/signing/keys.js";
import { isCredential } from "../../../delivery/request/headers.js";
import { MASK } from "../../../delivery/request/target.js";
import type { EndpointSpec } from "../../../resources/endpoint/spec.js";
import { SECRET, WEBHOOK_ENDPOINT } from "../../../resources/kinds.js";
import { GENERATED_SECRET_LABELS, isGenerated, type Resource, type Secret } from "../../../resources/object.js";
import { isPortalMade, notesOf } from "../../../resources/portal.js";
import { fromGit, notFound } from "./errors.js";
import { type Context, namedApp } from "./operation.js";

/** What can be set through the API. */
export interface Settings {
  /** With its credentials. */
  readonly url: string;
  readonly description: string;
  readonly eventTypes: readonly string[] | null;
  readonly channels: readonly string[] | null;
  readonly disabled: boolean;
  readonly rate: number | null;
  readonly emails: readonly string[];
  readonly uid: string | null;
  readonly metadata: Readonly<Record<string, string>>;
  readonly version: number;
  readonly headers: Readonly<Record<string, string>>;
}

export interface Endpoint {
  readonly key: EndpointKey;
  readonly id: string;
  readonly resource: Resource;
  /** The portal made it. Otherwise it is from Git, and cannot be changed here. */
  readonly isOwn: boolean;
  /** Absent unless Hookferry made it for this endpoint alone. */
  readonly secret: Secret | undefined;
  readonly settings: Settings;
  readonly createdAt: number;
  readonly updatedAt: number;
}

type Header = NonNullable<EndpointSpec["headers"]>[number];

/** A shorter value is no credential, and masking it in answers would mangle them. */
const SECRET_FROM = 12;

const secretNameOf = (name: string): string => `${name}-signing`;
const encode = (text: string): string => Buffer.from(text).toString("base64");

export function secretText(secret: Secret | undefined, key: string): string | undefined {
  const value = secret?.data?.[key];
  return value === undefined ? undefined : Buffer.from(value, "base64").toString().trim();
}

/** Undefined for a header that an administrator has added in some other form. */
function ownValue({ value, valueFrom }: Header, secret: Secret | undefined): string | undefined {
  const ref = valueFrom?.secretKeyRef;
  return ref?.key.startsWith("header.") && ref.name === secret?.metadata.name ? secretText(secret, ref.key) : value;
}

function read({ secrets }: Context, key: EndpointKey, resource: Resource): Endpoint {
  const { name, namespace } = resource.metadata;
  const spec = resource.spec as Partial<EndpointSpec>;
  const isOwn = isPortalMade(resource);
  const found = spec.signing?.secretRef ? undefined : secrets.cache.get(`${namespace}/${secretNameOf(name)}`);
  const secret = found && isGenerated(found) ? found : undefined;
  const { createdAt, updatedAt, uid = null, metadata = {}, version = 1 } = notesOf(resource);
  const headers = (isOwn ? (spec.headers ?? []) : []).flatMap((header) => {
    const value = ownValue(header, secret);
    return value === undefined ? [] : [[header.name, value] as const];
  });
  const { eventTypes = [], rateLimit } = spec;
  const settings = {
    url: spec.url ?? (isOwn ? secretText(secret, "url") : undefined) ?? MASK,
    description: spec.description ?? "",
    eventTypes: eventTypes.join() === "*" ? null : eventTypes,
    channels: spec.channels ?? null,
    disabled: spec.suspend ?? false,
    rate: (rateLimit?.per ?? "1s") === "1s" ? (rateLimit?.requests ?? null) : null,
    emails: (isOwn && spec.notify?.emails) || [],
    headers: Object.fromEntries(headers),
    ...{ uid, metadata, version },
  };
  const id = /^ep-[0-9a-z]{27}$/.test(name) ? name.replace("-", "_") : derivedId("ep", key);
  return { key, id, resource, isOwn, secret, settings, createdAt, updatedAt };
}

export function endpointsOf(context: Context, { namespace, spec }: Customer): Endpoint[] {
  return context.registry.endpointKeys(namespace, spec.id).flatMap((key) => {
    const resource = context.endpoints.resource(key);
    return resource ? read(context, key, resource) : [];
  });
}

export function findEndpoint(context: Context, name: string | undefined): Endpoint | undefined {
  const all = endpointsOf(context, namedApp(context));
  return all.find(({ id }) => id === name) ?? all.find(({ settings }) => settings.uid === name);
}

/** By its id or its uid, among those of the application in the path. */
export function namedEndpoint(context: Context, name = context.params.endpoint): Endpoint {
  const endpoint = findEndpoint(context, name);
  if (!endpoint) throw notFound("endpoint");
  return endpoint;
}

export function ownEndpoint(context: Context): Endpoint {
  const endpoint = namedEndpoint(context);
  if (!endpoint.isOwn) throw fromGit("endpoint");
  return endpoint;
}

/** A customer only looks at an endpoint from Git. The company may have it sent to. */
export const sendableEndpoint = (context: Context): Endpoint =>
  (context.session ? ownEndpoint : namedEndpoint)(context);

/** The spec's fields for these settings, and the values that go into the Secret. */
function written(
  name: string,
  settings: Settings,
): { readonly fields: object; readonly hidden: Record<string, string> } {
  const hidden: Record<string, string> = {};
  const hide = (key: string, value: string): Header["valueFrom"] => {
    hidden[key] = encode(value);
    return { secretKeyRef: { name: secretNameOf(name), key } };
  };
  const { url, description, eventTypes, channels, disabled, rate, emails } = settings;
  const { username, password } = new URL(url);
  const headers = Object.entries(settings.headers).map(([header, value]) =>
    value !== "" && (isCredential(header) || value.length >= SECRET_FROM)
      ? { name: header, valueFrom: hide(`header.${digestOf(header.toLowerCase()).slice(0, 12)}`, value) }
      : { name: header, value },
  );
  const fields = {
    ...(username || password ? { url: undefined, urlFrom: hide("url", url) } : { url, urlFrom: undefined }),
    description: description || undefined,
    eventTypes: eventTypes ?? ["*"],
    channels: channels ?? undefined,
    suspend: disabled,
    rateLimit: rate === null ? undefined : { requests: rate },
    notify: emails.length > 0 ? { emails } : undefined,
    headers,
  };
  return { fields, hidden };
}

function newSecret({ portal }: Context, name: string, key?: string): Secret {
  const metadata = { namespace: portal.namespace, name: secretNameOf(name), labels: GENERATED_SECRET_LABELS };
  return portalMade({ metadata, data: { secret: encode(key ?? generateKey(portal.template.signing.scheme)) } });
}

/** Resolves to the new endpoint's id. The Secret comes first, so that the endpoint never has another key than this. */
export async function createEndpoint(
  context: Context,
  customer: Customer,
  settings: Settings,
  key?: string,
): Promise<string> {
  const { writer } = context;
  const name = `ep-${Date.now().toString(36).padStart(9, "0")}${randomBytes(9).toString("hex")}`;
  const { fields, hidden } = written(name, settings);
  const secret = newSecret(context, name, key);
  const { uid, metadata, version } = settings;
  const resource = {
    metadata: { namespace: customer.namespace, name },
    spec: { customer: customer.spec.id, ...fields },
  };
  await writer.save(SECRET, { ...secret, data: { ...secret.data, ...hidden } } as Secret);
  try {
    await writer.save(WEBHOOK_ENDPOINT, portalMade(resource, { uid, metadata, version, createdAt: Date.now() }));
  } catch (error) {
    // Only after a clear refusal is it certain that no endpoint has this key.
    const made = isRefusal(error)
      ? context.secrets.cache.get(`${customer.namespace}/${secret.metadata.name}`)
      : undefined;
    if (made) await writer.remove(SECRET, made).catch(() => {});
    throw error;
  }
  return name.replace("-", "_");
}

const isRefusal = (error: unknown): boolean => error instanceof Refused && error.status >= 400 && error.status < 500;

/** Makes the Secret's data what `change` gives, if that differs. */
export async function changeSecret(
  context: Context,
  { resource }: Endpoint,
  change: (secret: Secret) => Secret,
): Promise<void> {
  const { namespace, name } = resource.metadata;
  const current = context.secrets.cache.get(`${namespace}/${secretNameOf(name)}`);
  if (current && !isGenerated(current)) throw fromGit("endpoint's key");
  const next = change(current ?? newSecret(context, name));
  if (!isDeepStrictEqual(next, current)) await context.writer.save(SECRET, portalMade(next));
}

/** At every step the Secret has all that the spec refers to. */
export async function updateEndpoint(context: Context, endpoint: Endpoint, settings: Settings): Promise<void> {
  const { resource, secret, createdAt } = endpoint;
  const { fields, hidden } = written(resource.metadata.name, settings);
  const before = resource.spec as Partial<EndpointSpec>;
  const others = (before.headers ?? []).filter((header) => ownValue(header, secret) === undefined);
  const { headers, ...rest } = fields as { headers: Header[] };
  const spec = { ...before, ...rest, headers: [...others, ...headers] };
  const { uid, metadata, version } = settings;
  await changeSecret(context, endpoint, (old) => ({ ...old, data: { ...old.data, ...hidden } }));
  await context.writer.save(
    WEBHOOK_ENDPOINT,
    portalMade({ ...resource, spec }, { uid, metadata, version, createdAt, updatedAt: Date.now() }),
  );
  await changeSecret(context, endpoint, (old) => {
    const needed = Object.entries(old.data ?? {}).filter(([key]) => !/^(url$|header\.)/.test(key) || key in hidden);
    return { ...old, data: Object.fromEntries(needed) };
  });
}

export async function removeEndpoint({ writer }: Context, { resource, secret }: Endpoint): Promise<void> {
  await writer.remove(WEBHOOK_ENDPOINT, resource);
  if (secret && isPortalMade(secret)) await writer.remove(SECRET, secret);
}
