import type { Endpoint, TestQueued, Traffic } from "../../api/schemas.js";
import { type Child, h } from "../../web/dom.js";
import { action, ask, live } from "../../web/live.js";
import { ago, badge, clipped, heading, number, table } from "../../web/parts.js";
import { bulkDialog } from "./bulk-dialog.js";
import { bars, chartCard, combined } from "./chart.js";
import { deliveryLog } from "./deliveries-page.js";
import type { Query, Scope } from "./session.js";

const troubles = ({ status }: Endpoint): string[] =>
  status?.conditions?.filter((each) => each.status === "False").map(({ message }) => message) ?? [];

/** Without its query, which can be a credential. */
function address({ spec }: Endpoint): string {
  return typeof spec.url === "string" ? spec.url.replace(/\?.*/, "?…") : "URL from a Secret";
}

export function endpointsPage(scope: Scope): Child {
  const draw = async (): Promise<Child> => {
    const [{ items }, traffic] = await Promise.all([
      scope.get<{ items: Endpoint[] }>(["endpoints"]),
      scope.get<Traffic>(["traffic"]),
    ]);
    const series = new Map(traffic.items.map((each) => [each.endpoint, each]));
    const failures = ({ metadata: { name }, status }: Endpoint): Child =>
      status?.deliveries?.failed
        ? h(
            "a",
            { class: "bad name", href: scope.href(["endpoints", name], { state: "failed" }) },
            number(status.deliveries.failed),
          )
        : "0";
    const list = table<Endpoint>(
      [
        {
          head: "Endpoint",
          cell: (row) => [
            h("a", { class: "name", href: scope.href(["endpoints", row.metadata.name]) }, row.metadata.name),
            clipped(address(row), "soft"),
          ],
        },
        {
          head: "Health",
          cell: (row) => [badge(row.status?.phase), clipped(troubles(row)[0], "soft")],
        },
        { head: "Last hour", cell: ({ metadata }) => bars(series.get(metadata.name) ?? combined([]), "small") },
        { head: "Delivered", kind: "number", cell: ({ status }) => number(status?.deliveries?.delivered) },
        { head: "Failed", kind: "number", cell: failures },
        { head: "Pending", kind: "number", cell: ({ status }) => number(status?.deliveries?.pending) },
        { head: "Last success", cell: ({ status }) => ago(status?.lastSuccessTime) },
      ],
      items,
      scope.namespace
        ? `There is no WebhookEndpoint in the namespace ${scope.namespace}.`
        : "There is no ClusterWebhookEndpoint.",
    );
    return [items.length > 0 && chartCard(combined(traffic.items)), list];
  };
  return [heading("Endpoints"), live(draw)];
}

function buttons(scope: Scope, name: string, query: Query): Child {
  const test = async (): Promise<string | undefined> => {
    const field = h("label", {}, "Event type", h("input", { name: "type", placeholder: "hookferry.test" }));
    const form = await ask(
      `Send a test event to ${name}`,
      [h("p", { class: "soft" }, "A type from the catalogue is sent with its example."), field],
      "Send",
    );
    if (!form) return undefined;
    const { deliveryId } = await scope.post<TestQueued>(["endpoints", name, "test"], {
      type: String(form.get("type")).trim(),
    });
    location.hash = scope.href(["deliveries", deliveryId]);
    return "The test event is on its way.";
  };
  const bulk = (which: "replay" | "backfill") => () => bulkDialog(scope, which, { ...query, endpoint: name });
  return h(
    "div",
    { class: "row push" },
    action("Send test", test),
    action("Backfill", bulk("backfill")),
    action("Replay failed", bulk("replay"), "primary"),
  );
}

export function endpointPage(scope: Scope, name: string, query: Query): Child {
  const draw = async (): Promise<Child> => {
    const [endpoint, traffic] = await Promise.all([
      scope.get<Endpoint>(["endpoints", name]),
      scope.get<Traffic>(["traffic"]),
    ]);
    const { status, spec } = endpoint;
    const { delivered, failed, pending } = status?.deliveries ?? {};
    const figures = {
      Delivered: number(delivered),
      Failed: number(failed),
      Pending: number(pending),
      "Last success": ago(status?.lastSuccessTime),
      ...(status?.filter && {
        "Filter matched": number(status.filter.matched),
        "Filter rejected": number(status.filter.rejected),
        "Filter errors": number(status.filter.errors),
      }),
    };
    return [
      h(
        "div",
        { class: "row" },
        badge(status?.phase),
        h("span", { class: "mono" }, address(endpoint)),
        h("span", { class: "soft" }, `takes ${[spec.eventTypes].flat().join(", ")}`),
      ),
      typeof spec.description === "string" && h("p", {}, spec.description),
      troubles(endpoint).map((message) =>
        h("p", { class: `notice ${status?.phase === "Suspended" ? "wait" : "bad"}` }, message),
      ),
      h(
        "dl",
        { class: "figures" },
        Object.entries(figures).map(([label, value]) =>
          h("div", { class: "card padded" }, h("dt", {}, label), h("dd", {}, value)),
        ),
      ),
      chartCard(combined(traffic.items.filter((series) => series.endpoint === name))),
    ];
  };
  return [
    heading(name, buttons(scope, name, query)),
    live(draw),
    h("h2", {}, "Deliveries"),
    deliveryLog(scope, ["endpoints", name], query, name),
  ];
}
