import type { Erased, EventDetail } from "../../api/schemas.js";
import { bodyBlock, copyButton } from "../../web/code.js";
import { type Child, h } from "../../web/dom.js";
import { action, ask, live } from "../../web/live.js";
import { deliveries, facts, heading, table, time } from "../../web/parts.js";
import { deliveryTable } from "./deliveries-page.js";
import type { Query, Scope } from "./session.js";

/** The API writes `data` last, as it came. Parsing it would round big integers. */
function dataText(json: string, { data, ...rest }: EventDetail): string {
  if (data !== undefined) return json.slice(JSON.stringify(rest).length - 1 + ',"data":'.length, -1);
  return new TextDecoder().decode(Uint8Array.from(atob(rest.data_base64 ?? ""), (char) => char.charCodeAt(0)));
}

export function eventPage(scope: Scope, id: string, { source, customer }: Query): Child {
  const draw = async (): Promise<Child> => {
    const json = await scope.text("GET", ["events", id], { source, customer });
    const event = JSON.parse(json) as EventDetail;
    const reasons = table<EventDetail["unmatched"][number]>(
      [
        { head: "Endpoint", cell: ({ endpoint }) => h("a", { href: scope.href(["endpoints", endpoint]) }, endpoint) },
        { head: "Because", kind: "wrap", cell: ({ reason }) => reason },
      ],
      event.unmatched,
      "",
    );
    return [
      event.leftOut && h("p", { class: "notice bad" }, `Its source left it out: ${event.leftOut}`),
      facts({
        Event: [h("code", {}, event.id), " ", copyButton("the event's id", event.id)],
        Type: event.type,
        Accepted: time(event.acceptedAt),
        Source: event.source,
        Subject: event.subject,
        Customer: event.customer,
        "Content type": event.contentType,
        Peer: event.peer,
        "Forwarded for": event.forwardedFor,
      }),
      h("h2", {}, "Deliveries"),
      deliveryTable(scope, event.deliveries, "It has no deliveries.", "Event"),
      event.unmatched.length > 0 && [h("h2", {}, "Not sent to"), reasons],
      h("h2", {}, "Data"),
      h(
        "div",
        { class: "card padded" },
        event.dataOmitted
          ? h("p", { class: "soft" }, `It is not shown: ${event.dataOmitted}.`)
          : bodyBlock("the event's data", dataText(json, event)),
      ),
    ];
  };
  const erase = async (): Promise<string | undefined> => {
    const warning =
      "Its data, its subject and every kept request and response are removed for good. Pending deliveries are cancelled.";
    if (!(await ask("Erase this event?", h("p", {}, warning), "Erase"))) return undefined;
    const { cancelled = 0 } = JSON.parse(await scope.text("DELETE", ["events", id], { source, customer })) as Erased;
    return `Erased it, and cancelled ${deliveries(cancelled)}.`;
  };
  return [heading("Event", h("span", { class: "push" }, action("Erase…", erase))), live(draw)];
}
