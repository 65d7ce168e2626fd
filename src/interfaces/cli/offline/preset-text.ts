import { didYouMean } from "../../../core/formats/nearest.js";
import { quote } from "../../../core/formats/text.js";
import { UserError } from "../../../core/runtime/errors.js";
import { expandWatch } from "../../../ingest/kubernetes/watches/presets.js";
import { PRESETS } from "../../../ingest/sources/presets/providers.js";
import { watchSpec } from "../../../resources/watch.js";

/** The spec that does what a preset does. */
export function presetSpec(name: string): { readonly spec: object } {
  const ofWatches = watchSpec.shape.preset.unwrap().options;
  const preset = ofWatches.find((each) => each === name);
  if (preset) {
    const { resource, events } = expandWatch({ preset, resource: { apiVersion: "example.com/v1", kind: "Example" } });
    return {
      spec: { resource, events: events.map(({ description: _description, example: _example, ...rule }) => rule) },
    };
  }
  if (Object.hasOwn(PRESETS, name)) return { spec: PRESETS[name as keyof typeof PRESETS] };
  const all = [...Object.keys(PRESETS), ...ofWatches];
  throw new UserError(`there is no preset ${quote(name)}${didYouMean(name, all) || `; there are ${all.join(", ")}`}`);
}
