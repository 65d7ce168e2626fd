import { existsSync, mkdirSync, mkdtempSync, renameSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { succeed } from "./process.js";

const PACKAGES = ["svix==2.9.1", "standardwebhooks"];

/** The environment in which `python3` has Svix's SDK. It is installed into the tools' cache the first time. */
export async function pythonWithSvix(): Promise<Record<string, string>> {
  const cache = join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), "hookferry");
  const version = (await succeed("python3", ["--version"])).trim();
  const folder = join(cache, `${version} ${PACKAGES[0]}`.replace(/\W+/g, "-"));
  if (!existsSync(folder)) {
    mkdirSync(cache, { recursive: true });
    const draft = mkdtempSync(`${folder}-`);
    await succeed("python3", ["-m", "pip", "install", "--quiet", "--target", draft, ...PACKAGES], { env: process.env });
    if (!existsSync(folder)) renameSync(draft, folder);
  }
  return { PYTHONPATH: folder, PYTHONDONTWRITEBYTECODE: "1" };
}
