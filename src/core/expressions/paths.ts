import { type Node, walk } from "./tree.js";

export interface KeyPath {
  readonly variable: string;
  readonly keys: readonly string[];
}

/** The key that a node reads from its first operand, if that is written out in the expression. */
export function literalKey({ op, args }: Node): string | undefined {
  const key = (args as unknown[] | null)?.[1];
  if (op === "." || op === ".?") return key as string;
  const isText = (op === "[]" || op === "[?]") && (key as Node).op === "value";
  return isText && typeof (key as Node).args === "string" ? ((key as Node).args as string) : undefined;
}

function pathOf(node: Node): KeyPath | undefined {
  if (node.op === "id") return { variable: node.args as string, keys: [] };
  const key = literalKey(node);
  const above = key === undefined ? undefined : pathOf((node.args as [Node])[0]);
  return above && { variable: above.variable, keys: [...above.keys, key as string] };
}

/** What an expression reads of its variables, as far as it names the keys. `a.b[i].c` gives `a.b`, and `a` alone no keys. */
export function pathsIn(tree: unknown): KeyPath[] {
  const inner = new Set<Node>();
  const paths: KeyPath[] = [];
  walk(tree, (node) => {
    const operands = node.op === "==" || node.op === "!=" ? (node.args as Node[]) : [];
    // To ask whether a variable is null reads nothing of it.
    if (operands.some(({ op, args }) => op === "value" && args === null))
      for (const operand of operands) if (operand.op === "id") inner.add(operand);
    const path = pathOf(node);
    if (!path) return;
    if (!inner.has(node)) paths.push(path);
    if (node.op !== "id") inner.add((node.args as [Node])[0]);
  });
  return paths;
}
