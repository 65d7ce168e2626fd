import { type LineProblem, type ManifestObject, readManifest } from "../../../controller/cluster/directory/manifest.js";
import { manifestFiles } from "../../../controller/cluster/directory/manifest-files.js";
import { messageOf, UserError } from "../../../core/runtime/errors.js";
import { type FieldProblem, formatProblem } from "../../../resources/parse.js";

export interface Finding extends LineProblem {
  readonly file: string;
  /** It may be meant, or depend on the operator's flags. */
  readonly warning?: boolean;
}

export interface Placed extends ManifestObject {
  readonly file: string;
}

export interface Manifests {
  readonly files: readonly string[];
  readonly objects: readonly Placed[];
  /** What could not be read. */
  readonly findings: readonly Finding[];
}

function filesUnder(path: string): string[] {
  try {
    const files = manifestFiles(path);
    if (files.length === 0) throw new Error("it holds no .yaml, .yml or .json file");
    return files;
  } catch (error) {
    throw new UserError(`cannot read ${path}: ${messageOf(error)}`);
  }
}

export function readManifests(paths: readonly string[]): Manifests {
  const files = [...new Set(paths.flatMap(filesUnder))];
  const read = files.map((file) => ({ file, ...readManifest(file) }));
  return {
    files,
    objects: read.flatMap(({ file, objects }) => objects.map((object) => ({ ...object, file }))),
    findings: read.flatMap(({ file, problems, isEmpty }): Finding[] =>
      isEmpty
        ? [{ file, line: 1, message: "the file is empty", warning: true }]
        : problems.map((problem) => ({ ...problem, file })),
    ),
  };
}

export function findingAt({ file, lineOf, type, resource }: Placed, problem: FieldProblem, warning = false): Finding {
  const message = `${type.kind} "${resource.metadata.name}": ${formatProblem(problem)}`;
  return { file, line: lineOf(problem.path), message, warning };
}
