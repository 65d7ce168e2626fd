import type { Deliveries, Delivery } from "../../api/schemas.js";
import { type Child, h } from "../../web/dom.js";
import { action, live } from "../../web/live.js";
import { badge, type Column, clipped, heading, table, time } from "../../web/parts.js";
import { bulkDialog } from "./bulk-dialog.js";
import { filterForm, PAGE_SIZE, PERIODS, pager, warningNotes } from "./filters.js";
import type { Query, Scope } from "./session.js";

const STATES = { "": "Any", pending: "Pending", delivered: "Delivered", failed: "Failed", cancelled: "Cancelled" };

export function eventLink(scope: Scope, { eventId, eventSource, customer }: Delivery, text: Child): Child {
  return scope.namespace
    ? h("a", { href: scope.href(["events", eventId], { source: eventSource, customer }) }, text)
    : text;
}

export function deliveryTable(
  scope: Scope,
  items: readonly Delivery[],
  empty: string,
  without?: "Endpoint" | "Event",
): HTMLElement {
  const columns: Column<Delivery>[] = [
    { head: "Created", cell: ({ id, createdAt }) => h("a", { href: scope.href(["deliveries", id]) }, time(createdAt)) },
    { head: "State", cell: ({ state }) => badge(state) },
    { head: "Endpoint", cell: ({ endpoint }) => clipped(endpoint) },
    { head: "Type", cell: ({ eventType }) => clipped(eventType) },
    { head: "Event", cell: (item) => eventLink(scope, item, clipped(item.eventId, "mono")) },
    { head: "Attempts", kind: "number", cell: ({ attemptCount }) => attemptCount },
    { head: "Last error", cell: ({ lastError }) => clipped(lastError, "soft") },
  ];
  return table(
    columns.filter(({ head }) => head !== without),
    items,
    empty,
  );
}

export function deliveryLog(scope: Scope, page: readonly string[], query: Query, fixedEndpoint?: string): Child {
  const { search, state, type, since, customer, endpoint = fixedEndpoint } = query;
  const form = filterForm(scope, page, query, [
    { label: "Search", name: "search", placeholder: "Event id, delivery id or subject", grow: true },
    ...(fixedEndpoint ? [] : [{ label: "Endpoint", name: "endpoint" }]),
    { label: "Type", name: "type" },
    ...(scope.namespace && !fixedEndpoint ? [{ label: "Customer", name: "customer" }] : []),
    { label: "State", name: "state", choices: STATES },
    { label: "Period", name: "since", choices: PERIODS },
  ]);
  const draw = async (): Promise<Child> => {
    const found = await scope.get<Deliveries>(["deliveries"], {
      search,
      state,
      type,
      since,
      customer,
      endpoint,
      continue: query.continue,
      limit: PAGE_SIZE,
    });
    // An event that matched no endpoint has no delivery to be found by.
    const asEvent = search && scope.namespace && found.items.length === 0;
    return [
      warningNotes(found),
      deliveryTable(scope, found.items, "No deliveries were found.", fixedEndpoint ? "Endpoint" : undefined),
      asEvent
        ? h(
            "p",
            {},
            h("a", { href: scope.href(["events", search]) }, "If that is an event's id, see why it was not sent"),
          )
        : undefined,
      pager(scope, page, query, found.continue),
    ];
  };
  return [form, live(draw)];
}

export function deliveriesPage(scope: Scope, query: Query): Child {
  return [
    heading(
      "Deliveries",
      h(
        "span",
        { class: "push" },
        action("Replay…", () => bulkDialog(scope, "replay", query)),
      ),
    ),
    deliveryLog(scope, ["deliveries"], query),
  ];
}
