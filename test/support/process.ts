import { type ChildProcess, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { until } from "./wait.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const HOOKFERRY = `${ROOT}dist/main.js`;

export interface ChildOptions {
  readonly env?: Readonly<Record<string, string | undefined>>;
  readonly cwd?: string;
  readonly input?: string | Buffer;
  readonly onLine?: (line: string) => void;
  readonly uid?: number;
  readonly gid?: number;
}

const alive = new Set<ChildProcess>();
process.on("exit", () => {
  for (const child of alive) child.kill("SIGKILL");
});

/** The machine's own settings must not send a test to its proxy or its cluster. */
const inherited = (): NodeJS.ProcessEnv =>
  Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(HOOKFERRY_|OTEL_|KUBERNETES_|KUBECONFIG$|(HTTPS?|NO|ALL)_PROXY$)/i.test(name),
    ),
  );

export class Child {
  stdout = "";
  /** Standard output and standard error together. */
  output = "";
  running = true;
  readonly exited: Promise<number | null>;
  readonly process: ChildProcess;

  constructor(command: string, args: readonly string[], { env, input, onLine, ...options }: ChildOptions = {}) {
    const child = spawn(command, args, { cwd: ROOT, ...options, env: { ...inherited(), ...env } });
    this.process = child;
    alive.add(child);
    child.stdin.on("error", () => {}).end(input);
    child.stdout.setEncoding("utf8").on("data", (text) => (this.stdout += text));
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding("utf8").on("data", (text) => (this.output += text));
      if (onLine) createInterface(stream).on("line", onLine);
    }
    child.on("error", (error) => (this.output += error.message));
    this.exited = new Promise((resolve) => {
      child.on("close", (code) => {
        this.running = false;
        alive.delete(child);
        resolve(code);
      });
    });
  }

  /** Waits for `probe`, and fails at once, with the output, if the process ends first. */
  until<T>(what: string, probe: () => T | Promise<T>): Promise<NonNullable<T>> {
    return until(what, async () => {
      const value = await probe();
      if (!value && !this.running)
        throw new Error(`the process ended while waiting for ${what}:\n${this.output.slice(-4000)}`);
      return value;
    });
  }

  line(pattern: RegExp): Promise<string> {
    return this.until(`a line like ${pattern}`, () =>
      this.output
        .split("\n")
        .slice(0, -1)
        .find((line) => pattern.test(line)),
    );
  }

  stop(signal: NodeJS.Signals = "SIGKILL"): Promise<number | null> {
    this.process.kill(signal);
    return this.exited;
  }
}

export async function run(command: string, args: readonly string[], options?: ChildOptions) {
  const child = new Child(command, args, options);
  return { code: await child.exited, stdout: child.stdout, output: child.output };
}

/** Resolves to standard output, and rejects if the command fails. */
export async function succeed(command: string, args: readonly string[], options?: ChildOptions): Promise<string> {
  const { code, stdout, output } = await run(command, args, options);
  if (code !== 0) throw new Error(`${command.split("/").at(-1)} ${args.join(" ")} exited with ${code}:\n${output}`);
  return stdout;
}

export function hookferry(args: readonly string[], options?: ChildOptions) {
  return run(process.execPath, [HOOKFERRY, ...args], options);
}
