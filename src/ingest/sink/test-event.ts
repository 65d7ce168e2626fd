import { isoTime } from "../../core/formats/time.js";
import { uuidV7 } from "../../core/formats/uuid.js";
import { type EndpointKey, splitKey } from "../../core/model/delivery.js";
import { OWN_SOURCE, type TestRequest } from "../../core/model/event.js";
import { TEST_TYPE } from "../../core/model/event-types.js";
import type { Submission } from "../../store/store.js";
import type { Catalogue } from "../catalogue/catalogue.js";
import { checkType } from "./attributes.js";
import { jsonContent } from "./content.js";

/** An event for one endpoint alone, whatever its types and its filter. */
export function testSubmission(
  key: EndpointKey,
  { type = TEST_TYPE, typeField, data, batched, customer }: TestRequest,
  catalogue: Catalogue,
): Submission {
  const { namespace } = splitKey(key);
  const example = catalogue.example(namespace, checkType(type, typeField)) ?? {
    message: "This is a test event from Hookferry.",
  };
  const now = Date.now();
  return {
    event: {
      namespace,
      id: uuidV7(now),
      type,
      source: `${OWN_SOURCE}test`,
      customer,
      timestamp: isoTime(now),
      context: { test: true },
      ...jsonContent(data ?? Buffer.from(JSON.stringify(example))),
    },
    targets: [{ endpoint: key, alone: batched }],
  };
}
