import type { Access } from "../../../controller/cluster/cluster.js";
import { type Api, ApiError } from "../../../controller/cluster/kubernetes/api.js";
import { grantCommand } from "../../../controller/cluster/kubernetes/reviews.js";
import { messageOf, UserError } from "../../../core/runtime/errors.js";
import { API_VERSION, GROUP, KINDS, LOG_API_VERSION, LOG_SERVICE_PATH } from "../../../resources/kinds.js";
import { findInstallation } from "../reach/installation.js";
import { type Finding, finding, type Shell } from "./finding.js";

const INSTALL = "helm upgrade --install hookferry charts/hookferry -n hookferry --create-namespace";

/** Resolves to the status if the API server has no such thing, or does not show it to the caller. */
export function readOr<T>(api: Api, path: string): Promise<T | 403 | 404> {
  return api
    .json<T>("GET", path)
    .catch((error: unknown) =>
      error instanceof ApiError && (error.status === 403 || error.status === 404)
        ? error.status
        : Promise.reject(error),
    );
}

export async function checkCrds(api: Api): Promise<Finding> {
  const served = await readOr<{ resources: { name: string }[] }>(api, `/apis/${API_VERSION}`);
  if (typeof served === "number") return finding("problem", "CRDs", "Hookferry's are not installed.", INSTALL);
  const missing = KINDS.filter(({ plural }) => !served.resources.some(({ name }) => name === plural));
  return missing.length === 0
    ? finding("ok", "CRDs", `All ${KINDS.length} are installed.`)
    : finding(
        "problem",
        "CRDs",
        `These are missing: ${missing.map(({ kind }) => kind).join(", ")}.`,
        "kubectl apply --server-side -f crds/",
      );
}

export async function checkOperator(api: Api, wanted: string | undefined, shell: Shell): Promise<Finding> {
  const subject = "Operator";
  const unseen = finding("note", subject, "Its pods were not checked, since you may not read its namespace.");
  const installation = await findInstallation(api, shell.namespace, wanted, "").catch((error: unknown) =>
    error instanceof UserError ? error : Promise.reject(error),
  );
  if (installation instanceof UserError) {
    const { message } = installation;
    if (message.startsWith("you may not")) return unseen;
    if (message.startsWith("several"))
      return finding("note", subject, message, shell.hookferry("doctor --installation NAMESPACE/NAME"));
    const command = message.includes("watchNamespaces")
      ? `${INSTALL} --reset-then-reuse-values --set 'watchNamespaces={${shell.namespace},OTHERS}'`
      : INSTALL;
    return finding("problem", subject, message, command);
  }
  const { namespace, name } = installation;
  const deployment = await readOr<{ spec: { replicas: number }; status?: { readyReplicas?: number } }>(
    api,
    `/apis/apps/v1/namespaces/${namespace}/deployments/${name}`,
  );
  if (deployment === 403) return unseen;
  if (deployment === 404) return finding("problem", subject, `There is no Deployment ${namespace}/${name}.`, INSTALL);
  const [ready, replicas] = [deployment.status?.readyReplicas ?? 0, deployment.spec.replicas];
  const message = `${ready} of ${replicas} pods of ${namespace}/${name} are ready.`;
  if (replicas === 0)
    return finding("problem", subject, message, shell.kubectl(`scale deployment ${name} --replicas 1`, namespace));
  if (ready >= replicas) return finding("ok", subject, message);
  const look = ["describe pods -l app.kubernetes.io/name=hookferry", `logs deployment/${name}`];
  return finding("problem", subject, message, ...look.map((args) => shell.kubectl(args, namespace)));
}

export async function checkAggregation(api: Api, shell: Shell): Promise<Finding> {
  const subject = "Aggregated API";
  try {
    return (await readOr(api, `/apis/${LOG_API_VERSION}`)) === 404
      ? finding(
          "note",
          subject,
          "It is off, so the commands need rights in Hookferry's namespace.",
          `${INSTALL} --reset-then-reuse-values --set apiService.enabled=true`,
        )
      : finding("ok", subject, `${LOG_API_VERSION} is served.`);
  } catch (error) {
    const service = await readOr<{ status?: { conditions?: { message?: string }[] } }>(api, LOG_SERVICE_PATH);
    const cause = (typeof service === "object" && service.status?.conditions?.[0]?.message) || messageOf(error);
    return finding(
      "problem",
      subject,
      `It does not answer, and no namespace can finish deleting until it does. The API server has to reach the pods' port 10250. It says: ${cause}`,
      shell.kubectl(`describe apiservice ${LOG_SERVICE_PATH.split("/").at(-1)}`, ""),
    );
  }
}

const RIGHTS: readonly (readonly [what: string, access: Omit<Access, "namespace">, level: Finding["level"]])[] = [
  ["list endpoints", { verb: "list", resource: "webhookendpoints" }, "problem"],
  ["read deliveries", { verb: "list", resource: "webhookendpoints", subresource: "deliveries" }, "problem"],
  ["replay deliveries", { verb: "update", resource: "webhookendpoints", subresource: "deliveries" }, "note"],
];

export async function checkRights(api: Api, { namespace }: Shell): Promise<Finding[]> {
  const { status } = await api.json<{ status: { userInfo: { username: string } } }>(
    "POST",
    "/apis/authentication.k8s.io/v1/selfsubjectreviews",
    { body: { apiVersion: "authentication.k8s.io/v1", kind: "SelfSubjectReview" } },
  );
  const user = status.userInfo.username;
  const lacking: Finding[] = [];
  for (const [what, access, level] of RIGHTS) {
    const body = { spec: { resourceAttributes: { group: GROUP, namespace, ...access } } };
    const path = "/apis/authorization.k8s.io/v1/selfsubjectaccessreviews";
    if ((await api.json<{ status: { allowed: boolean } }>("POST", path, { body })).status.allowed) continue;
    const message = `${user} may not ${what} throughout namespace "${namespace}". An administrator can allow it.`;
    lacking.push(finding(level, "Rights", message, grantCommand(user, { namespace, ...access })));
  }
  return lacking.length > 0
    ? lacking
    : [finding("ok", "Rights", `${user} may read and replay in namespace "${namespace}".`)];
}
