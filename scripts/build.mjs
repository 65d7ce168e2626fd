import { execSync } from "node:child_process";
import { chmodSync, cpSync, rmSync } from "node:fs";

const CONSOLE = "interfaces/console/app";

rmSync("dist", { recursive: true, force: true });
try {
  // The console runs in a browser, so it is compiled against other globals.
  for (const project of [".", `src/${CONSOLE}`]) execSync(`tsc -p ${project}`, { stdio: ["ignore", 2, 2] });
} catch {
  process.exit(1);
}
cpSync(`src/${CONSOLE}`, `dist/${CONSOLE}`, { recursive: true, filter: (path) => !/\.(ts|json)$/.test(path) });
chmodSync("dist/main.js", 0o755);
