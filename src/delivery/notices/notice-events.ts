import type { Logger } from "pino";
import { isoTime } from "../../core/formats/time.js";
import { splitKey } from "../../core/model/delivery.js";
import { OWN_SOURCE, type WebhookEvent } from "../../core/model/event.js";
import { Loop } from "../../core/runtime/loop.js";
import { jsonContent } from "../../ingest/sink/content.js";
import type { Sink } from "../../ingest/sink/sink.js";
import type { Maintenance, StoredNotice } from "../../store/maintenance/maintenance.js";

export interface NoticeEventsOptions {
  readonly store: Maintenance;
  readonly sink: Sink;
  readonly active: () => boolean;
  readonly log: Logger;
}

const AT_ONCE = 250;

function toEvent({ id, kind, at, endpoint, reason, deliveryId, eventId, eventType }: StoredNotice): WebhookEvent {
  const { namespace, name } = splitKey(endpoint);
  const data = { namespace: namespace || undefined, endpoint: name, reason, deliveryId, eventId, eventType };
  return {
    namespace,
    id,
    type: `hookferry.${kind}`,
    source: `${OWN_SOURCE}operator`,
    subject: name,
    timestamp: isoTime(at),
    ...jsonContent(Buffer.from(JSON.stringify(data))),
  };
}

/** Publishes the store's notices as `hookferry.*` events. After a crash, a notice's id stops it going out twice. */
export function noticeEventsLoop({ store, sink, active, log }: NoticeEventsOptions): Loop {
  const step = async (): Promise<number | undefined> => {
    const notices = active() ? await store.notices(AT_ONCE) : [];
    if (notices.length === 0) return undefined;
    await sink.storeIfWanted(notices.map(toEvent));
    await store.dropNotices(notices.map(({ seq }) => seq));
    return notices.length === AT_ONCE ? 0 : undefined;
  };
  return new Loop({ name: "publishing hookferry events", log, intervalMs: 500, step });
}
