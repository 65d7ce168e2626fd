import { type LineProblem, type ManifestObject, readManifest } from "../../controller/cluster/directory/manifest.js";
import { manifestFiles } from "../../controller/cluster/directory/manifest-files.js";
import { messageOf, UserError } from "../../core/runtime/errors.js";
import { type Allowances, DestinationPolicy } from "../../endpoints/destination-policy.js";
import { resolveEndpoint } from "../../endpoints/resolve.js";
import type { SecretSource } from "../../endpoints/secret-reader.js";
import { resolveEventType } from "../../ingest/catalogue/catalogue.js";
import { resolveSource } from "../../ingest/sources/resolve.js";
import { KINDS, type Kind, WEBHOOK_EVENT_TYPE, WEBHOOK_SOURCE } from "../../resources/kinds.js";
import { type FieldProblem, formatProblem, parseFields } from "../../resources/parse.js";

export interface Finding extends LineProblem {
  readonly file: string;
  /** Whether it is wrong depends on the operator's flags. */
  readonly warning?: boolean;
}

export interface Report {
  readonly findings: readonly Finding[];
  readonly resources: number;
  readonly files: number;
}

/** Secrets are seldom in Git, so their absence is no finding. */
const NO_SECRETS: SecretSource = { find: () => undefined, explainMissing: () => "" };

function filesUnder(path: string): string[] {
  try {
    const files = manifestFiles(path);
    if (files.length === 0) throw new Error("it holds no .yaml, .yml or .json file");
    return files;
  } catch (error) {
    throw new UserError(`cannot read ${path}: ${messageOf(error)}`);
  }
}

/** Runs the operator's own checks, as far as they go without Secrets. */
function checkObject(
  { resource, lineOf }: ManifestObject,
  kind: Kind,
  policy: DestinationPolicy,
): Omit<Finding, "file">[] {
  const describe = (problem: FieldProblem): LineProblem => ({
    line: lineOf(problem.path),
    message: `${kind.kind} "${resource.metadata.name}": ${formatProblem(problem)}`,
  });
  const { problems } = parseFields(kind.spec, resource.spec, ["spec"]);
  if (problems) return problems.map(describe);
  const { problem } =
    kind === WEBHOOK_SOURCE
      ? resolveSource(resource, NO_SECRETS)
      : kind === WEBHOOK_EVENT_TYPE
        ? resolveEventType(resource)
        : resolveEndpoint(resource, NO_SECRETS, { policy, maxBatchBytes: 0 }, !kind.namespaced);
  return problem?.needsSpecEdit ? [{ ...describe(problem), warning: problem.reason === "DestinationRefused" }] : [];
}

export function checkManifests(paths: readonly string[], allowances: Allowances): Report {
  const policy = new DestinationPolicy(allowances);
  const files = [...new Set(paths.flatMap(filesUnder))];
  let resources = 0;
  const findings = files.flatMap((file) => {
    const { objects, problems } = readManifest(file);
    const found = objects.flatMap((object) => {
      const kind = KINDS.find((candidate) => candidate === object.type);
      if (!kind) return [];
      resources++;
      return checkObject(object, kind, policy);
    });
    return [...problems, ...found].sort((a, b) => a.line - b.line).map((finding) => ({ ...finding, file }));
  });
  return { findings, resources, files: files.length };
}
