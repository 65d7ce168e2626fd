import type { Endpoint, Resumed, TestQueued, Traffic } from "../../api/schemas.js";
import { type Child, h } from "../../web/dom.js";
import { action, ask, live } from "../../web/live.js";
import { ago, badge, deliveries, heading, number } from "../../web/parts.js";
import { bulkDialog } from "./bulk-dialog.js";
import { chartCard, combined } from "./chart.js";
import { deliveryLog } from "./deliveries-page.js";
import { address, troubles } from "./endpoints-page.js";
import { specPart } from "./resource-pages.js";
import type { Query, Scope } from "./session.js";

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
  const resume = async (): Promise<string> =>
    `Resumed, with ${deliveries((await scope.post<Resumed>(["endpoints", name, "resume"])).pending)} to send.`;
  const draw = async (): Promise<Child> => {
    const [endpoint, traffic] = await Promise.all([
      scope.get<Endpoint>(["endpoints", name]),
      scope.get<Traffic>(["traffic"], { endpoint: name }),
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
        h("code", {}, address(endpoint)),
        h(
          "span",
          { class: "soft" },
          `takes ${[spec.eventTypes].flat().join(", ")}`,
          typeof spec.customer === "string" && ` for ${spec.customer}`,
        ),
        status?.phase === "Disabled" && h("span", { class: "push" }, action("Resume", resume, "primary")),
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
      chartCard(combined(traffic.items)),
      specPart(`endpoint ${name}`, spec, false),
    ];
  };
  return [
    heading(name, buttons(scope, name, query)),
    live(draw),
    h("h2", {}, "Deliveries"),
    deliveryLog(scope, ["endpoints", name], query, name),
  ];
}
