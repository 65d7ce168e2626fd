import { once } from "node:events";
import { isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { codeOf } from "../../core/runtime/errors.js";
import type { Destination } from "../../endpoints/destination.js";
import { type DestinationPolicy, hostOf } from "../../endpoints/destination-policy.js";
import { AttemptError, describeFailure } from "./attempt-error.js";
import type { Network } from "./network.js";
import { type Proxies, tunnel } from "./proxy.js";

export interface Egress {
  readonly policy: DestinationPolicy;
  readonly network: Network;
  readonly proxies?: Proxies;
}

/** Opens a socket to a destination. The addresses that the policy has seen are the ones dialled: DNS is asked once. */
export async function openSocket(destination: Destination, egress: Egress, signal: AbortSignal): Promise<Socket> {
  const { url } = destination;
  const refusal = egress.policy.checkUrl(url, destination.secret);
  if (refusal) throw new AttemptError(refusal);
  const { network, proxies } = egress;
  const port = portOf(url);
  // A proxy that is given a name looks it up anew, and could get an answer that the guard never saw.
  const byName = proxies?.resolves && proxies.forUrl(url, port);
  const addresses = byName ? [hostOf(url)] : await vettedAddresses(destination, egress);
  signal.throwIfAborted();
  const proxy = proxies?.forUrl(url, port, addresses);
  const socket = await (proxy
    ? throughProxy(proxy, addresses[0] ?? "", port, network, signal)
    : network.dial(addresses, port, signal));
  return url.protocol === "https:" ? startTls(socket, destination) : socket;
}

/** The proxy is the administrator's own choice, so the guard does not apply to it. */
async function throughProxy(
  proxy: URL,
  host: string,
  port: number,
  network: Network,
  signal: AbortSignal,
): Promise<Socket> {
  try {
    const name = hostOf(proxy);
    const socket = await network.dial(isIP(name) ? [name] : await network.resolve(name), portOf(proxy), signal);
    const link =
      proxy.protocol === "https:" ? await startTls(socket, { url: proxy, secret: false, tls: undefined }) : socket;
    return await tunnel(link, proxy, host, port);
  } catch (error) {
    throw new AttemptError(`the egress proxy: ${describeFailure(error)}`);
  }
}

function portOf(url: URL): number {
  return Number(url.port || (url.protocol === "https:" ? 443 : 80));
}

async function vettedAddresses({ url, secret }: Destination, { policy, network }: Egress): Promise<readonly string[]> {
  const host = hostOf(url);
  if (isIP(host)) return [host];
  const addresses = await network.resolve(host).catch((error: unknown) => {
    const cause = ["ENOTFOUND", "ENODATA"].includes(codeOf(error)) ? "no such host" : codeOf(error);
    throw new AttemptError(`DNS lookup of ${secret ? "the URL's host" : host} failed: ${cause}`);
  });
  const refusals = addresses.map((address) => policy.checkAddress(host, address, secret));
  const allowed = addresses.filter((_, i) => refusals[i] === undefined);
  if (allowed.length === 0) throw new AttemptError(refusals[0] ?? "DNS gave no address");
  return allowed;
}

async function startTls(socket: Socket, { url, tls }: Destination): Promise<Socket> {
  const host = hostOf(url);
  const servername = isIP(host) ? undefined : host.replace(/\.$/, "");
  const secured = connectTls({ socket, host, servername, secureContext: tls, ALPNProtocols: ["http/1.1"] });
  try {
    await once(secured, "secureConnect");
    return secured;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
