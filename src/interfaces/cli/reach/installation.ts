import { type Api, ApiError } from "../../../controller/cluster/kubernetes/api.js";
import { UserError } from "../../../core/runtime/errors.js";
import type { Resource } from "../../../resources/object.js";

/** A release of the chart, by its Service. */
export interface Installation {
  readonly namespace: string;
  readonly name: string;
  readonly port: number;
  readonly isTls: boolean;
}

interface Service extends Resource {
  readonly spec: { readonly ports?: readonly { name?: string; port: number; appProtocol?: string }[] };
}

const SELECTOR = `labelSelector=${encodeURIComponent("app.kubernetes.io/name=hookferry")}`;

/** On the Service of a release that serves only some namespaces. */
const SERVED = "hookferry.dev/namespaces";

const USUAL_NAMESPACE = "hookferry";

/** Undefined if the caller may not look there. */
async function servicesIn(api: Api, namespace: string): Promise<Service[] | undefined> {
  const path = `/api/v1/${namespace && `namespaces/${namespace}/`}services?${SELECTOR}`;
  return api.json<{ items: Service[] }>("GET", path).then(
    ({ items }) => items.filter(({ spec }) => spec.ports?.some(({ name }) => name === "api")),
    (error: unknown) => (error instanceof ApiError && error.status === 403 ? undefined : Promise.reject(error)),
  );
}

/**
 * The one release that serves `namespace`, or the one that `wanted` names as `namespace` or `namespace/name`. Anyone can
 * label a Service, so where several fit, none is chosen: it would be sent the caller's token.
 */
export async function findInstallation(
  api: Api,
  namespace: string,
  wanted: string | undefined,
  advice: string,
): Promise<Installation> {
  const [home, wantedName] = wanted?.split("/") ?? [];
  const seen = (await servicesIn(api, home ?? "")) ?? (home ? undefined : await servicesIn(api, USUAL_NAMESPACE));
  if (!seen)
    throw new UserError(
      `you may not list Services in ${home ? `namespace "${home}"` : `the cluster, or in namespace "${USUAL_NAMESPACE}"`}, so Hookferry cannot be found.` +
        `${home ? "" : " If it is in a namespace of yours, give that with --installation."} ${advice}`,
    );
  const fitting = seen.filter(({ metadata }) =>
    wanted
      ? metadata.name === (wantedName ?? metadata.name)
      : (metadata.annotations?.[SERVED]?.split(",").includes(namespace) ?? true),
  );
  const names = (services: Service[]): string =>
    services.map(({ metadata }) => `${metadata.namespace}/${metadata.name}`).join(", ");
  const [service, other] = fitting;
  if (other) throw new UserError(`several Hookferrys fit; choose one with --installation: ${names(fitting)}`);
  if (!service)
    throw new UserError(
      seen.length > 0
        ? `no Hookferry ${wanted ? `is called ${wanted}` : `serves namespace "${namespace}" (chart value watchNamespaces)`}. There is: ${names(seen)}`
        : `there is no Hookferry in ${home ? `namespace "${home}"` : "this cluster"}. Install it, choose another cluster with --context, or give its address with --server.`,
    );
  const { port = 8080, appProtocol } = service.spec.ports?.find(({ name }) => name === "api") ?? {};
  return {
    namespace: service.metadata.namespace ?? "",
    name: service.metadata.name,
    port,
    isTls: appProtocol === "https",
  };
}
