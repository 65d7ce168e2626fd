import { KiB } from "../../core/formats/size.js";
import type { OAuthClient } from "../../endpoints/auth.js";
import type { Egress } from "./connect.js";
import { Connections, type NoAnswer } from "./connections.js";
import type { Answer } from "./exchange.js";

interface Token {
  readonly value: string;
  readonly renewAt: number;
}

const DEFAULT_LIFETIME_S = 3600;
/** Only these are repeated in messages: anything else in the answer is response body. */
const ERROR_CODES = [
  "invalid_request",
  "invalid_client",
  "invalid_grant",
  "unauthorized_client",
  "unsupported_grant_type",
  "invalid_scope",
];

function fieldsOf({ body }: Answer): Record<string, unknown> {
  try {
    return { ...JSON.parse(body.toString()) };
  } catch {
    return {};
  }
}

/** Access tokens for one client. Attempts share one token, and one request for the next. */
export class TokenSource {
  private token: Token | undefined;
  private fetching: Promise<string | NoAnswer> | undefined;
  /** Servers must take credentials as basic authentication, but some take them only in the body. */
  private inBody = false;
  readonly connections: Connections;

  constructor(
    private readonly client: OAuthClient,
    egress: Egress,
  ) {
    this.connections = new Connections(client.destination, egress);
  }

  async get(deadline: number): Promise<string | NoAnswer> {
    if (this.token && Date.now() < this.token.renewAt) return this.token.value;
    this.fetching ??= this.fetch(deadline).finally(() => (this.fetching = undefined));
    return this.fetching;
  }

  /** The receiver has refused this token. */
  discard(value: string): void {
    if (this.token?.value === value) this.token = undefined;
  }

  private async fetch(deadline: number): Promise<string | NoAnswer> {
    const askedAt = Date.now();
    let result = await this.ask(this.inBody, deadline);
    if ("status" in result && [400, 401].includes(result.status)) {
      const other = await this.ask(!this.inBody, deadline);
      if ("status" in other && other.status === 200) [result, this.inBody] = [other, !this.inBody];
    }
    const fail = (cause: string): NoAnswer => ({
      error: `no OAuth2 token: ${cause}`,
      timedOut: "timedOut" in result && result.timedOut,
    });
    if ("error" in result) return fail(result.error);
    const { access_token: value, expires_in: lifetime, error } = fieldsOf(result);
    if (result.status !== 200)
      return fail(`HTTP ${result.status}${ERROR_CODES.includes(error as string) ? ` (${error})` : ""}`);
    if (typeof value !== "string" || !/^[!-~]+$/.test(value)) return fail("the answer has no usable access_token");
    const lifetimeMs = 1000 * (Number(lifetime) > 0 ? Number(lifetime) : DEFAULT_LIFETIME_S);
    this.token = { value, renewAt: askedAt + lifetimeMs - Math.min(60_000, lifetimeMs / 2) };
    return value;
  }

  private ask(inBody: boolean, deadline: number): Promise<Answer | NoAnswer> {
    const { clientId, clientSecret, scopes, parameters } = this.client;
    const form = new URLSearchParams({
      grant_type: "client_credentials",
      ...(scopes.length > 0 && { scope: scopes.join(" ") }),
      ...parameters,
      ...(inBody && { client_id: clientId, client_secret: clientSecret }),
    });
    const basic = Buffer.from(`${encodeURIComponent(clientId)}:${encodeURIComponent(clientSecret)}`).toString("base64");
    return this.connections.post({
      headers: [
        ["Content-Type", "application/x-www-form-urlencoded"],
        ["Accept", "application/json"],
        ...(inBody ? [] : [["Authorization", `Basic ${basic}`] as const]),
      ],
      body: Buffer.from(form.toString()),
      timeoutMs: deadline - Date.now(),
      keepBytes: 64 * KiB,
      needsBody: true,
      resend: true,
    });
  }
}
