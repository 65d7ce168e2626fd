import { readdirSync, realpathSync, statSync } from "node:fs";
import { join } from "node:path";

/**
 * The manifest files at or under `path`, in name order. Links are followed, and hidden names are passed over: editors
 * keep their drafts there, and a mounted ConfigMap its second copy of every file.
 */
export function manifestFiles(path: string, visited = new Set<string>()): string[] {
  if (!statSync(path).isDirectory()) return [path];
  const real = realpathSync(path);
  if (visited.has(real)) return [];
  visited.add(real);
  return readdirSync(path)
    .filter((name) => !name.startsWith(".") && name !== "node_modules")
    .sort()
    .flatMap((name) => {
      const child = join(path, name);
      if (statSync(child, { throwIfNoEntry: false })?.isDirectory()) return manifestFiles(child, visited);
      return /\.(ya?ml|json)$/i.test(name) ? [child] : [];
    });
}
