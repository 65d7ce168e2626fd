import type { Deliveries, Delivery } from "../../api/schemas.js";
import { type Child, h, submitted } from "./dom.js";
import { live } from "./live.js";
import { badge, type Column, clipped, heading, table, time } from "./parts.js";
import type { Query, Scope } from "./session.js";

const STATES = { "": "Any", pending: "Pending", delivered: "Delivered", failed: "Failed", cancelled: "Cancelled" };
const PERIODS = { "": "Any time", "1h": "Last hour", "24h": "Last day", "7d": "Last week" };

export function eventLink(scope: Scope, { eventId, eventSource }: Delivery, text: Child): Child {
  return scope.namespace ? h("a", { href: scope.href(["events", eventId], { source: eventSource }) }, text) : text;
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

/** The filters are in the address, so that a search can be bookmarked and shared. */
export function deliveryLog(scope: Scope, page: readonly string[], query: Query, fixedEndpoint?: string): Child {
  const { search, state, type, since, endpoint = fixedEndpoint } = query;
  const input = (label: string, name: string, placeholder: string, kind?: string): Child =>
    h(
      "label",
      { class: kind },
      label,
      h("input", { id: name, name, value: query[name], placeholder, size: 14, autocomplete: "off" }),
    );
  const select = (label: string, name: string, choices: Readonly<Record<string, string>>): Child =>
    h(
      "label",
      {},
      label,
      h(
        "select",
        { id: name, name },
        Object.entries(choices).map(([value, text]) =>
          h("option", { value, selected: value === (query[name] ?? "") }, text),
        ),
      ),
    );
  const submit = (event: Event): void => {
    location.hash = scope.href(page, submitted(event));
  };
  const form = h(
    "form",
    { class: "filters", role: "search", submit },
    input("Search", "search", "Event id, delivery id or subject", "grow"),
    !fixedEndpoint && input("Endpoint", "endpoint", "Any"),
    input("Type", "type", "Any"),
    select("State", "state", STATES),
    select("Period", "since", PERIODS),
    h("button", { id: "find" }, "Find"),
  );
  const draw = async (): Promise<Child> => {
    const found = await scope.get<Deliveries>(["deliveries"], {
      search,
      state,
      type,
      since,
      endpoint,
      continue: query.continue,
      limit: "25",
    });
    const more = (label: string, token: string | undefined): Child =>
      h("a", { class: "button", "data-key": label, href: scope.href(page, { ...query, continue: token }) }, label);
    // An event that matched no endpoint has no delivery to be found by.
    const asEvent = search && scope.namespace && found.items.length === 0;
    return [
      deliveryTable(scope, found.items, "No deliveries were found.", fixedEndpoint ? "Endpoint" : undefined),
      asEvent
        ? h(
            "p",
            {},
            h("a", { href: scope.href(["events", search]) }, "If that is an event's id, see why it was not sent"),
          )
        : undefined,
      h(
        "div",
        { class: "row" },
        query.continue ? more("Newest", undefined) : undefined,
        found.continue ? more("Older", found.continue) : undefined,
      ),
    ];
  };
  return [form, live(draw)];
}

export function deliveriesPage(scope: Scope, query: Query): Child {
  return [heading("Deliveries"), deliveryLog(scope, ["deliveries"], query)];
}
