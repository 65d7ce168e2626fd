import type { Logger } from "pino";
import { messageOf } from "../../core/runtime/errors.js";
import type { ResourceType } from "../../resources/kinds.js";
import { keyOf, type Resource } from "../../resources/object.js";
import type { Cluster, ClusterEvent } from "../cluster/cluster.js";

const WINDOW_MS = 10 * 60_000;
const PER_REASON_AND_WINDOW = 3;

/** Records Kubernetes Events, and logs them. A flapping receiver gets a few, not one for every flap. */
export class EventRecorder {
  private readonly counts = new Map<string, number>();
  private windowEnd = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly log: Logger,
  ) {}

  /** Never rejects: an Event is a courtesy, and status has the same news. */
  async record(type: ResourceType, resource: Resource, event: ClusterEvent): Promise<void> {
    if (Date.now() >= this.windowEnd) {
      this.counts.clear();
      this.windowEnd = Date.now() + WINDOW_MS;
    }
    const id = `${type.kind} ${keyOf(resource)} ${event.reason}`;
    const count = this.counts.get(id) ?? 0;
    if (count >= PER_REASON_AND_WINDOW) return;
    this.counts.set(id, count + 1);
    const { namespace, name } = resource.metadata;
    const fields = { kind: type.kind, namespace, name, reason: event.reason };
    this.log[event.type === "Warning" ? "warn" : "info"](fields, event.message);
    await this.cluster.recordEvent(type, resource, event).catch((error: unknown) => {
      this.log.warn({ ...fields, error: messageOf(error) }, "cannot record a Kubernetes Event");
    });
  }
}
