import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import { Agent } from "undici";
import type { KubeTarget } from "../../../controller/cluster/kubernetes/credentials.js";
import { codeOf, messageOf, UserError } from "../../../core/runtime/errors.js";
import type { Installation } from "./installation.js";
import { directTransport, type Transport } from "./transport.js";

const START_MS = 30_000;

interface Tunnel {
  readonly port: Promise<number>;
  readonly close: () => void;
}

/** Runs `kubectl port-forward` on a free loopback port. It keeps no command from ending, and ends with it. */
function openTunnel(
  { namespace, name, port }: Installation,
  { kubeconfig, context }: KubeTarget,
  onEnd: () => void,
): Tunnel {
  const target = [kubeconfig && `--kubeconfig=${kubeconfig}`, context && `--context=${context}`].flatMap(
    (flag) => flag || [],
  );
  const args = [
    ...target,
    `--namespace=${namespace}`,
    "port-forward",
    "--address=127.0.0.1",
    "--pod-running-timeout=20s",
    `service/${name}`,
    `:${port}`,
  ];
  const child = spawn("kubectl", args, { stdio: ["ignore", "pipe", "pipe"] });
  const close = (): void => void child.kill();
  process.once("exit", close);
  const opened = new Promise<number>((resolve, reject) => {
    let [said, complaint] = ["", ""];
    const timer = setTimeout(() => reject(new Error("kubectl does not answer")), START_MS);
    child.stderr.on("data", (text) => (complaint = (complaint + text).slice(-2000)));
    child.stdout.on("data", (text) => {
      said = (said + text).slice(-2000);
      const local = /Forwarding from 127\.0\.0\.1:(\d+) /.exec(said)?.[1];
      if (!local) return;
      clearTimeout(timer);
      for (const handle of [child, child.stdout as Socket, child.stderr as Socket]) handle.unref();
      resolve(Number(local));
    });
    child.once("error", (error) => (complaint = codeOf(error) === "ENOENT" ? "kubectl is not on PATH" : error.message));
    child.once("close", () => {
      clearTimeout(timer);
      process.off("exit", close);
      onEnd();
      reject(new Error(complaint.trim() || "kubectl has ended"));
    });
  });
  return { port: opened, close };
}

/** A port-forward goes to one pod, so it is made anew after any failure. */
export function forwardedTransport(
  installation: Installation,
  target: KubeTarget,
  token: () => Promise<string>,
  advice: string,
): Transport {
  const service = `${installation.namespace}/${installation.name}`;
  // The certificate is not for 127.0.0.1. It is the API server that vouches for the tunnel's other end.
  const dispatcher = installation.isTls ? new Agent({ connect: { rejectUnauthorized: false } }) : undefined;
  for (const [signal, code] of [
    ["SIGHUP", 129],
    ["SIGINT", 130],
    ["SIGTERM", 143],
  ] as const)
    process.once(signal, () => process.exit(code));
  let current: Tunnel | undefined;
  const forget = (tunnel: Tunnel): void => {
    tunnel.close();
    if (current === tunnel) current = undefined;
  };
  return {
    how: `through a port-forward to the Service ${service}`,
    send: async (request) => {
      const tunnel: Tunnel = current ?? openTunnel(installation, target, () => forget(tunnel));
      current = tunnel;
      try {
        const port = await tunnel.port.catch((error: unknown) => {
          const cause = messageOf(error);
          throw new UserError(
            `cannot forward a port to the Service ${service}: ${cause}${/forbidden/i.test(cause) ? `\n${advice}` : ""}`,
          );
        });
        const server = `${installation.isTls ? "https" : "http"}://127.0.0.1:${port}`;
        return await directTransport(server, token, dispatcher).send(request);
      } catch (error) {
        forget(tunnel);
        throw error;
      }
    },
  };
}
