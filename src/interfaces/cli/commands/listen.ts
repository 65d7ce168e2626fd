import { readFileSync } from "node:fs";
import type { IncomingHttpHeaders } from "node:http";
import { buffer } from "node:stream/consumers";
import { type Command, Option } from "commander";
import { shorten, toUtf8 } from "../../../core/formats/text.js";
import { messageOf, UserError } from "../../../core/runtime/errors.js";
import { KeyError } from "../../../core/signing/keys.js";
import { standardVerifier } from "../../../core/signing/standard.js";
import { type ListenAddress, listen } from "../../api/http/server.js";
import { address, integer } from "../flag-values.js";
import { checked } from "../options.js";
import { type OutputOptions, outputOption, print } from "../output.js";

interface ListenOptions extends OutputOptions {
  readonly listen: ListenAddress;
  readonly secret?: string;
  readonly secretFile?: string;
  readonly failFirst: number;
  readonly failStatus: number;
}

const TOLERANCE_SECONDS = 300;

type Verifier = ReturnType<typeof standardVerifier>;

function readKey({ secret, secretFile }: ListenOptions): Verifier | undefined {
  try {
    const text = secretFile === undefined ? secret : toUtf8(readFileSync(secretFile)).toString();
    return text === undefined
      ? undefined
      : standardVerifier(/^wh[sp]k_/.test(text.trim()) ? "standard-ed25519" : "standard", text.trim());
  } catch (error) {
    throw new UserError(
      error instanceof KeyError ? `the secret ${error.message}` : `cannot read --secret-file: ${messageOf(error)}`,
    );
  }
}

function checkSignature(verify: Verifier | undefined, headers: IncomingHttpHeaders, body: Buffer): string {
  if (!verify) return "not checked";
  const [id = "", timestamp = "", signature = ""] = ["id", "timestamp", "signature"].map((name) =>
    String(headers[`webhook-${name}`] ?? ""),
  );
  if (signature === "") return "missing";
  if (!verify({ id, timestamp, body }, signature)) return "wrong";
  return Math.abs(Date.now() / 1000 - Number(timestamp)) <= TOLERANCE_SECONDS ? "verified" : "too old";
}

async function receive(options: ListenOptions): Promise<void> {
  const key = readKey(options);
  const asJson = options.output === "json";
  let failuresLeft = options.failFirst;
  const { url } = await listen(
    "--listen",
    { host: options.listen.host ?? "127.0.0.1", port: options.listen.port },
    async (request, response) => {
      if (request.headers.expect) response.writeContinue();
      const body = await buffer(request).catch(() => undefined);
      if (!body) return;
      const { method, url: path, headers } = request;
      const signature = checkSignature(key, headers, body);
      const refused = key !== undefined && signature !== "verified";
      const status = refused ? 401 : failuresLeft-- > 0 ? options.failStatus : 200;
      if (asJson) print(JSON.stringify({ method, path, status, signature, headers, body: body.toString() }));
      else {
        const why = status === 200 || refused ? "" : " (on purpose)";
        print(
          `${method} ${path}  ${headers["webhook-id"] ?? "-"}  signature ${signature}  answered ${status}${why}\n  ${shorten(body.toString(), 2000)}`,
        );
      }
      response.writeHead(status).end();
    },
  );
  print(
    asJson
      ? JSON.stringify({ listening: url })
      : `Listening on ${url}${key ? "" : " (give --secret to check signatures)"}`,
  );
}

export function addListen(program: Command): void {
  program
    .command("listen")
    .description("receive webhooks on this machine, verify them and print them")
    .addOption(
      new Option("--listen <host:port>", "address to listen on")
        .argParser(checked(address))
        .default(address("9000"), "127.0.0.1:9000"),
    )
    .addOption(
      new Option("--secret <key>", "Standard Webhooks key to verify with (whsec_ or whpk_)").env("HOOKFERRY_SECRET"),
    )
    .option("--secret-file <file>", "read that key from a file")
    .option("--fail-first <count>", "fail this many requests on purpose", checked(integer(0)), 0)
    .option("--fail-status <status>", "the status to fail with", checked(integer(300, 599)), 500)
    .addOption(outputOption())
    .action(receive);
}
