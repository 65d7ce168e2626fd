import { Resolver } from "node:dns/promises";
import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { codeOf } from "../../core/runtime/errors.js";

export type Resolve = (host: string) => Promise<readonly string[]>;

export interface ResolverOptions {
  readonly hostsFile?: string;
  readonly resolvConf?: string;
  /** `address:port` of name servers, in place of the system's. */
  readonly servers?: readonly string[];
}

/** Long enough for the connections of one burst to share a lookup, and too short to matter to a failover. */
const CACHE_MS = 1000;

/**
 * Resolves names as a pod does (hosts file, then DNS with the search list), but without getaddrinfo. That runs on a
 * pool of four threads, so a few receivers with hanging name servers would hold up all the others.
 */
export function createResolver(options: ResolverOptions = {}): Resolve {
  const { hostsFile = "/etc/hosts", resolvConf = "/etc/resolv.conf", servers } = options;
  const dns = new Resolver({ timeout: 2000, tries: 2 });
  if (servers) dns.setServers(servers);
  const lookups = new Map<string, Promise<readonly string[]>>();

  async function lookUp(host: string): Promise<readonly string[]> {
    const bare = host.replace(/\.$/, "");
    const listed = readLines(hostsFile).flatMap(([address = "", ...names]) =>
      isIP(address) && names.includes(bare) ? [address] : [],
    );
    if (listed.length > 0) return listed;
    if (`.${bare}`.endsWith(".localhost")) return ["127.0.0.1", "::1"];
    let failure: unknown;
    for (const name of searchNames(host, readLines(resolvConf))) {
      const answers = await Promise.allSettled([dns.resolve4(name), dns.resolve6(name)]);
      const addresses = answers.flatMap((answer) => (answer.status === "fulfilled" ? answer.value : []));
      if (addresses.length > 0) return addresses;
      failure = answers[0].status === "rejected" ? answers[0].reason : failure;
      // Going on after an outage could take an in-cluster name such as crm.shop to a public host of that name.
      if (!["ENOTFOUND", "ENODATA"].includes(codeOf(failure))) break;
    }
    throw failure;
  }

  return (host) => {
    let lookup = lookups.get(host);
    if (!lookup) {
      lookup = lookUp(host);
      lookups.set(host, lookup);
      const forget = (): void => void setTimeout(() => lookups.delete(host), CACHE_MS).unref();
      lookup.then(forget, () => lookups.delete(host));
    }
    return lookup;
  };
}

function searchNames(host: string, conf: readonly string[][]): string[] {
  if (host.endsWith(".")) return [host];
  const domains = conf.findLast(([keyword]) => keyword === "search" || keyword === "domain")?.slice(1) ?? [];
  const ndots = Number(
    conf
      .flat()
      .findLast((word) => word.startsWith("ndots:"))
      ?.slice("ndots:".length) ?? 1,
  );
  const searched = domains.filter((domain) => domain !== ".").map((domain) => `${host}.${domain}`);
  return host.split(".").length > ndots ? [host, ...searched] : [...searched, host];
}

/** The words of each line, without comments. A file that is not there has none. */
function readLines(file: string): string[][] {
  try {
    const lines = readFileSync(file, "utf8").toLowerCase().split("\n");
    return lines.map((line) =>
      line
        .replace(/[#;].*/, "")
        .trim()
        .split(/\s+/),
    );
  } catch {
    return [];
  }
}
