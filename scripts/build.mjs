import { execSync } from "node:child_process";
import { chmodSync, cpSync, rmSync } from "node:fs";

const FOR_BROWSERS = ["interfaces/web", "interfaces/console/app", "interfaces/portal/app"];

rmSync("dist", { recursive: true, force: true });
try {
  // The console and the portal run in a browser, so they are compiled against other globals.
  for (const project of [".", "src/interfaces/web"]) execSync(`tsc -p ${project}`, { stdio: ["ignore", 2, 2] });
} catch {
  process.exit(1);
}
for (const folder of FOR_BROWSERS)
  cpSync(`src/${folder}`, `dist/${folder}`, { recursive: true, filter: (path) => !/\.(ts|json)$/.test(path) });
for (const program of ["main.js", "interfaces/cli/completion/kubectl-complete.js"]) chmodSync(`dist/${program}`, 0o755);
