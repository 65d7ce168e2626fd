// What the portal's page gets beyond Svix's API. Only types, since the browser's code imports them.

export interface SessionView {
  readonly appId: string;
  readonly name: string;
  readonly branding: { readonly name?: string; readonly logoUrl?: string; readonly color?: string };
  readonly capabilities: readonly string[];
  readonly maxEndpoints: number;
  readonly canMail: boolean;
  readonly signing: {
    readonly scheme: string;
    readonly overlap: string;
    /** Under the scheme custom. */
    readonly form?: Readonly<Record<"algorithm" | "content" | "encoding" | "header" | "value", string>>;
  };
}

export interface EndpointView {
  readonly id: string;
  readonly url: string;
  readonly description: string;
  readonly eventTypes: readonly string[] | null;
  readonly notifyEmails: readonly string[];
  readonly readOnly: boolean;
  readonly hasKey: boolean;
  readonly state: "Active" | "Failing" | "Paused" | "Stopped" | "Waiting";
  readonly problem?: string;
  readonly counts: Readonly<Record<"delivered" | "failed" | "pending", number>>;
}

export interface DeliveryView {
  readonly id: string;
  readonly eventId: string;
  readonly type: string;
  readonly state: "pending" | "delivered" | "failed" | "cancelled";
  readonly test: boolean;
  readonly createdAt: string;
  readonly nextAttemptAt?: string;
  readonly attemptCount: number;
  readonly problem?: string;
}

export interface AttemptView {
  readonly number: number;
  readonly startedAt: string;
  readonly durationMs: number;
  readonly problem?: string;
  readonly request?: {
    readonly line: string;
    readonly headers: Readonly<Record<string, string>>;
    readonly body: string;
    readonly truncated: boolean;
  };
  readonly response?: { readonly statusCode: number; readonly body: string };
}

export interface DeliveryDetailView extends DeliveryView {
  readonly attempts: readonly AttemptView[];
}

export interface TypeView {
  readonly name: string;
  readonly description: string;
  readonly deprecated: boolean;
  readonly example?: unknown;
  readonly schema?: unknown;
}

export interface List<T> {
  readonly data: readonly T[];
  readonly iterator?: string | null;
  readonly done?: boolean;
}
