import { type SourceSpec, sourceSpec } from "../../../resources/source.js";
import { PRESETS } from "./providers.js";

export type Verify = SourceSpec["verify"] & Required<Pick<SourceSpec["verify"], "scheme" | "tolerance">>;

/** A spec with its preset and the remaining defaults filled in. */
export interface ExpandedSpec extends Omit<SourceSpec, "verify" | "map" | "methods"> {
  readonly verify: Verify;
  readonly map: NonNullable<SourceSpec["map"]>;
  readonly methods: readonly string[];
  /** The fields of `map` that are the preset's. The user has no say in what those give, so it is mended, not refused. */
  readonly fromPreset: ReadonlySet<string>;
  /** The spec names another scheme than its preset. */
  readonly overridesScheme: boolean;
}

/** `map` is filled in field by field. A scheme, a handshake or an answer of the spec's own replaces the preset's whole. */
export function expandPreset(own: SourceSpec): ExpandedSpec {
  const preset = sourceSpec.parse(own.preset ? PRESETS[own.preset] : {});
  const { scheme = "standard", ...verify } = { ...(own.verify.scheme ? {} : preset.verify), ...own.verify };
  const { whenLimited = preset.response.whenLimited, ...answer } = own.response;
  return {
    ...own,
    verify: { ...verify, scheme, tolerance: own.verify.tolerance ?? preset.verify.tolerance ?? "5m" },
    handshake: own.handshake ?? preset.handshake,
    methods: own.methods ?? ["POST"],
    map: { type: "item.type", ...preset.map, ...own.map },
    response: { ...(Object.keys(answer).length > 0 ? answer : preset.response), whenLimited },
    fromPreset: new Set(Object.keys(preset.map ?? {}).filter((field) => !Object.hasOwn(own.map ?? {}, field))),
    overridesScheme: scheme !== (preset.verify.scheme ?? scheme),
  };
}
