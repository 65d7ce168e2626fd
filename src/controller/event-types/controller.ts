import type { ConfigError } from "../../endpoints/config-error.js";
import { type Catalogue, resolveEventType } from "../../ingest/catalogue/catalogue.js";
import { WEBHOOK_EVENT_TYPE } from "../../resources/kinds.js";
import { type ControllerOptions, KindController } from "../reconcile-loop.js";
import { readiness, toConditions } from "../status/conditions.js";

/** Keeps the catalogue in step with the resources. */
export function eventTypeController(options: ControllerOptions, catalogue: Catalogue): KindController {
  const problems = new Map<string, ConfigError>();
  return new KindController(options, {
    type: WEBHOOK_EVENT_TYPE,
    ready: () => true,
    reconcile: (key, resource) => {
      const { entry, problem } = resource ? resolveEventType(resource) : {};
      catalogue.set(key, entry);
      if (problem) problems.set(key, problem);
      else problems.delete(key);
    },
    status: (key, resource) => ({
      observedGeneration: resource.metadata.generation ?? 0,
      conditions: toConditions(readiness(problems.get(key)), resource, Date.now()),
    }),
  });
}
