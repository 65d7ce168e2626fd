/** A node of cel-js's syntax tree, with the parts of it that we rely on. */
export interface Node {
  readonly op: string;
  readonly args: unknown;
  readonly start: number;
  handle?: (...operands: unknown[]) => unknown;
  evaluate: (evaluator: Evaluator, node: Node, scope: unknown) => unknown;
  metered?: boolean;
}

export interface Evaluator {
  run: (node: Node, scope: unknown) => unknown;
  tryEval: (node: Node, scope: unknown) => unknown;
}

/** Calls `visit` on every node of an expression as it was written. */
export function walk(tree: unknown, visit: (node: Node) => void): void {
  if (Array.isArray(tree)) for (const branch of tree) walk(branch, visit);
  else if (typeof tree === "object" && tree !== null && "op" in tree) {
    visit(tree as Node);
    walk((tree as Node).args, visit);
  }
}
