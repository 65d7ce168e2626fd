import type { Logger } from "pino";
import { ByteBudget } from "../../../core/runtime/byte-budget.js";
import { UserError } from "../../../core/runtime/errors.js";
import { ServerCertificate } from "./certificate.js";
import { admitLocalOnly, isLoopback } from "./loopback.js";
import { type Route, type RouterOptions, router } from "./router.js";
import { type ListenAddress, type Listener, listen } from "./server.js";

export interface ListenSettings extends Readonly<Record<"listen" | "probeListen" | "sourceListen", ListenAddress>> {
  readonly portalListen?: ListenAddress;
  readonly manifests?: string;
  readonly authTokenFile?: string;
  readonly tlsCertFile?: string;
  readonly tlsKeyFile?: string;
  readonly maxEventSize: number;
}

const PORTAL: ListenAddress = { host: undefined, port: 8083 };

export type Port = "api" | "sources" | "probes" | "portal";

/** The operator's ports. The constructor checks their flags, so that a mistake shows before anything is opened. */
export class Listeners {
  readonly certificate: ServerCertificate | undefined;
  /** It stays closed until it is asked for, so that an installation without customers exposes nothing more. */
  portal: Listener | undefined;
  openPortal: (() => Promise<void>) | undefined;
  private readonly tokenless: boolean;

  constructor(
    private readonly settings: ListenSettings,
    private readonly log: Logger,
  ) {
    this.tokenless = settings.manifests !== undefined && settings.authTokenFile === undefined;
    if (this.tokenless && !isLoopback(this.bind(settings.listen).host)) {
      throw new UserError("--listen must be a loopback address, unless --auth-token-file protects the API");
    }
    this.certificate = settings.tlsCertFile || settings.tlsKeyFile ? new ServerCertificate(settings, log) : undefined;
  }

  async open(
    routes: Readonly<Record<Port, readonly Route[]>>,
    budgetBytes: number,
    onRefused: (port: Port, status: number, namespace: string | undefined) => void,
  ): Promise<Record<Exclude<Port, "portal">, Listener>> {
    const { settings, log, certificate } = this;
    // Each has a budget of its own, so that strangers at the source port cannot use up the publishers'.
    const serve = (port: Port, hint: string, admit?: RouterOptions["admit"]) =>
      router({
        routes: routes[port],
        hint,
        admit,
        log,
        onRefused: (status, namespace) => onRefused(port, status, namespace),
        limits: { maxBytes: settings.maxEventSize, budget: new ByteBudget(budgetBytes) },
      });
    const api = serve(
      "api",
      "events go to POST /v1/namespaces/{namespace}/events, and sources have a port of their own",
      this.tokenless ? admitLocalOnly : undefined,
    );
    const sources = serve("sources", "this port serves POST /v1/sources/{namespace}/{name}");
    const probes = serve("probes", `this port serves ${routes.probes.map(({ path }) => path).join(", ")}`);
    const portal = serve("portal", "open the portal with the link that you were given");
    this.openPortal = async () => {
      this.portal ??= await listen("--portal-listen", this.bind(settings.portalListen ?? PORTAL), portal, certificate);
    };
    if (settings.portalListen) await this.openPortal();
    return {
      probes: await listen("--probe-listen", this.bind(settings.probeListen), probes),
      api: await listen("--listen", this.bind(settings.listen), api, certificate),
      sources: await listen("--source-listen", this.bind(settings.sourceListen), sources, certificate),
    };
  }

  private bind({ host, port }: ListenAddress): ListenAddress {
    return { host: host ?? (this.tokenless ? "127.0.0.1" : undefined), port };
  }
}
