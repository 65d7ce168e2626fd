import type { Events, ListedEvent } from "../../api/schemas.js";
import { type Child, h } from "../../web/dom.js";
import { live } from "../../web/live.js";
import { badge, clipped, heading, table, time } from "../../web/parts.js";
import { filterForm, PAGE_SIZE, PERIODS, pager, warningNotes } from "./filters.js";
import type { Query, Scope } from "./session.js";

const FATES = { "": "Any", true: "Reached no endpoint", false: "Has deliveries" };

function fate({ erased, leftOut, deliveries }: ListedEvent): Child {
  if (erased) return badge("erased");
  return leftOut ? [badge("left out"), clipped(leftOut, "soft")] : deliveries === 0 && badge("unmatched");
}

export function eventsPage(scope: Scope, query: Query): Child {
  const form = filterForm(scope, ["events"], query, [
    { label: "Type", name: "type", placeholder: "order.*", grow: true },
    { label: "Subject", name: "subject" },
    { label: "Source", name: "source" },
    ...(scope.namespace ? [{ label: "Customer", name: "customer" }] : []),
    { label: "Fate", name: "unmatched", choices: FATES },
    { label: "Period", name: "since", choices: PERIODS },
  ]);
  const draw = async (): Promise<Child> => {
    const { type, subject, source, customer, unmatched, since } = query;
    const found = await scope.get<Events>(["events"], {
      type,
      subject,
      source,
      customer,
      unmatched,
      since,
      continue: query.continue,
      limit: PAGE_SIZE,
    });
    const link = ({ id, source, customer }: ListedEvent): Child =>
      h("a", { href: scope.href(["events", id], { source, customer }) }, clipped(id, "mono"));
    return [
      warningNotes(found),
      table<ListedEvent>(
        [
          { head: "Event", cell: link },
          { head: "Accepted", cell: ({ acceptedAt }) => time(acceptedAt) },
          { head: "Type", cell: (event) => clipped(event.type) },
          { head: "Subject", cell: (event) => clipped(event.subject) },
          { head: "Deliveries", kind: "number", cell: ({ deliveries }) => deliveries },
          { head: "Note", cell: fate },
        ],
        found.items,
        found.continue ? "None of the newest events fit. Older ones may." : "No events were found.",
      ),
      pager(scope, ["events"], query, found.continue),
    ];
  };
  return [heading("Events"), form, live(draw)];
}
