import type { SourceSpec } from "../../resources/source.js";

export interface Preset {
  readonly map: NonNullable<SourceSpec["map"]>;
  /** The sender has no id, and retries with the same body. */
  readonly idFromBody?: boolean;
  /** The sender gives up on a 429, and retries a 503. */
  readonly retriesOnly5xx?: boolean;
}

export const PRESETS: Readonly<Record<NonNullable<SourceSpec["preset"]>, Preset>> = {
  alertmanager: {
    map: {
      items: "body.alerts",
      type: '"alert." + item.status',
      // A fingerprint is the same when the alert resolves, and when it fires again.
      id: 'item.fingerprint + ":" + item.startsAt + ":" + item.status',
      subject: "item.?labels.?alertname",
    },
    retriesOnly5xx: true,
  },
  flux: {
    map: {
      type: '"flux." + item.involvedObject.kind + "." + item.reason',
      subject: 'item.involvedObject.?namespace.orValue("") + "/" + item.involvedObject.name',
    },
    idFromBody: true,
  },
  "event-exporter": {
    map: {
      type: '"kubernetes." + item.involvedObject.kind + "." + item.reason',
      id: 'item.metadata.uid + ":" + string(int(item.?series.?count.orValue(item.?count.orValue(1))))',
      subject: 'item.involvedObject.?namespace.orValue("") + "/" + item.involvedObject.?name.orValue("")',
    },
  },
  audit: {
    map: {
      items: "body.items",
      type: '"audit." + item.verb',
      id: 'item.auditID + ":" + item.stage',
      subject: "item.?objectRef.?resource",
    },
  },
  github: {
    map: {
      type: '"github." + headers["x-github-event"] + (has(item.action) ? "." + item.action : "")',
      id: 'headers["x-github-delivery"]',
      subject: "item.?repository.?full_name",
    },
  },
};
