import type { Expression } from "../../core/expressions/expression.js";
import { ITEM_VARIABLES, REQUEST_VARIABLES } from "../../core/expressions/scopes.js";
import { asJson } from "../../core/formats/json-scan.js";
import { firstProblem, orProblem, specError } from "../../endpoints/config-error.js";
import { compileField } from "../../endpoints/expressions.js";
import type { Resolution } from "../../endpoints/resolution.js";
import { type SecretKey, SecretReader, type SecretSource } from "../../endpoints/secret-reader.js";
import type { Resource } from "../../resources/object.js";
import { parseFields } from "../../resources/parse.js";
import { type SourceSpec, sourceSpec } from "../../resources/source.js";
import { PRESETS, type Preset } from "./provider-presets.js";
import { resolveVerifier, type Verifier } from "./verifier.js";

export type Mapping = Readonly<
  Record<"items" | "type" | "id" | "subject" | "data" | "filter", Expression | undefined>
> & {
  readonly preset: Preset | undefined;
  /** The type is made of a sender's words, which the user had no say in, so it is mended instead of refused. */
  readonly mendsType: boolean;
};

/** What one version of a source's spec and Secret comes to. It takes requests only with a verifier and a mapping. */
export interface Source extends Resolution {
  readonly spec?: SourceSpec;
  readonly keyRef?: SecretKey;
  readonly verifier?: Verifier;
  readonly mapping?: Mapping;
}

function resolveMapping(spec: SourceSpec): Mapping {
  if (spec.response.body && !asJson(Buffer.from(spec.response.body)))
    throw specError(["response", "body"], "is not JSON");
  const preset = spec.preset && PRESETS[spec.preset];
  const map = { type: "item.type", ...preset?.map, ...spec.map };
  const field = (name: keyof typeof map): Expression | undefined =>
    compileField(map[name], ["map", name], name === "items" ? REQUEST_VARIABLES : ITEM_VARIABLES, "any");
  return {
    items: field("items"),
    type: field("type"),
    id: field("id"),
    subject: field("subject"),
    data: field("data"),
    filter: compileField(spec.filter, ["filter"], ITEM_VARIABLES, "bool"),
    preset,
    mendsType: preset !== undefined && spec.map?.type === undefined,
  };
}

export function resolveSource(resource: Resource, from: SecretSource): Source {
  const secrets = new SecretReader(from);
  const { value: spec, problems } = parseFields(sourceSpec, resource.spec, ["spec"]);
  if (!spec) return { problem: firstProblem(problems), secretNames: secrets.names };
  const keyRef = spec.verify.secretRef ?? { name: `${resource.metadata.name}-source`, key: "secret" };
  const mapping = orProblem(() => resolveMapping(spec));
  const verifier = orProblem(() => {
    const resolved = resolveVerifier(spec.verify, keyRef, secrets);
    secrets.finish();
    return resolved;
  });
  const problem = mapping.problem ?? verifier.problem;
  return {
    spec,
    keyRef,
    generatedKey: spec.verify.secretRef
      ? undefined
      : { name: keyRef.name, field: "verify", scheme: spec.verify.scheme },
    verifier: verifier.value,
    mapping: mapping.value,
    problem,
    secretNames: secrets.names.add(keyRef.name),
  };
}
