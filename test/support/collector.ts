import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import type { Cleanup } from "./cleanup.js";
import { freePort } from "./ports.js";
import { Child, ROOT, succeed } from "./process.js";

const SOURCE = `${ROOT}test/support/collector`;

async function built(): Promise<string> {
  const hash = createHash("sha256");
  for (const name of readdirSync(SOURCE)) hash.update(readFileSync(join(SOURCE, name)));
  const program = join(
    process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"),
    "hookferry",
    `collector-${hash.digest("hex").slice(0, 12)}`,
  );
  if (!existsSync(program)) {
    mkdirSync(dirname(program), { recursive: true });
    await succeed("go", ["build", "-o", `${program}.${process.pid}`, "."], { cwd: SOURCE, env: process.env });
    renameSync(`${program}.${process.pid}`, program);
  }
  return program;
}

/** The OpenTelemetry Collector's OTLP receiver. Go builds it into the tools' cache the first time. */
export async function startCollector(cleanup: Cleanup) {
  const [program, address] = [await built(), `127.0.0.1:${await freePort()}`];
  const child = cleanup.add(new Child(program, [address]));
  await child.line(/^ready$/);
  const flat = (attributes = []) =>
    Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));
  const spans = () =>
    child.stdout
      .split("\n")
      .slice(1, -1)
      .flatMap((line) => JSON.parse(line).resourceSpans)
      .flatMap(({ resource, scopeSpans }) =>
        scopeSpans.flatMap(({ spans }) =>
          spans.map((span) => ({
            ...span,
            attributes: flat(span.attributes),
            service: flat(resource.attributes)["service.name"],
          })),
        ),
      );
  return { url: `http://${address}`, spans, child };
}
