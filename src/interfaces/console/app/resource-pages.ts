import type { CustomerSpec } from "../../../resources/portal.js";
import type { SourceStatus } from "../../../resources/source.js";
import type { WatchStatus } from "../../../resources/watch.js";
import { bodyBlock } from "../../web/code.js";
import { type Child, h } from "../../web/dom.js";
import { disclosure, live } from "../../web/live.js";
import { ago, badge, clipped, facts, heading, number, table } from "../../web/parts.js";
import { troubles } from "./endpoints-page.js";
import { filterForm, listPager, PAGE_SIZE } from "./filters.js";
import type { Query, Scope } from "./session.js";

interface Item {
  readonly metadata: { readonly name: string };
  readonly spec: Partial<CustomerSpec> & { readonly preset?: string; readonly resource?: { readonly kind: string } };
  readonly status?: SourceStatus & WatchStatus & { readonly endpoints?: number; readonly applicationId?: string };
}

interface Section {
  readonly title: string;
  readonly kind: string;
  /** The columns of the list, which are also the facts of one. */
  readonly values: (item: Item, scope: Scope) => Readonly<Record<string, Child>>;
  readonly more?: (item: Item, scope: Scope) => Readonly<Record<string, Child>>;
}

const link = (scope: Scope, page: string, query: Query, text: Child): Child =>
  h("a", { href: scope.href([page], query) }, text);

const SECTIONS = {
  sources: {
    title: "Sources",
    kind: "WebhookSource",
    values: ({ metadata, status }, scope) => ({
      Accepted: link(scope, "events", { source: `/sources/${metadata.name}` }, number(status?.accepted)),
      Rejected: number(status?.rejected),
      Filtered: number(status?.filtered),
      "Last event": ago(status?.lastEventTime),
    }),
    more: ({ status }) => ({
      Path: h("code", {}, status?.path),
      Duplicates: number(status?.duplicates),
      Handshakes: number(status?.handshakes),
      Secret: status?.secretName,
    }),
  },
  watches: {
    title: "Watches",
    kind: "WebhookWatch",
    values: ({ spec, status }) => ({
      Watches: spec.preset ?? spec.resource?.kind,
      Objects: number(status?.objects),
      Events: number(status?.published),
      "Last event": ago(status?.lastEventTime),
    }),
    more: ({ status }) => ({
      "Changes with no event": number(status?.filter?.rejected),
      Errors: number(status?.filter?.errors),
    }),
  },
  customers: {
    title: "Customers",
    kind: "WebhookCustomer",
    values: ({ spec: { id: customer, displayName }, status }, scope) => ({
      Customer: [clipped(displayName), clipped(customer, "mono soft")],
      Endpoints: link(scope, "endpoints", { customer }, number(status?.endpoints)),
      Deliveries: link(scope, "deliveries", { customer }, "Deliveries"),
      Events: link(scope, "events", { customer }, "Events"),
    }),
    more: ({ status }) => ({ "Application id": status?.applicationId && h("code", {}, status.applicationId) }),
  },
} satisfies Record<string, Section>;

export type ResourceSection = keyof typeof SECTIONS;

function health(item: Item): Child {
  const failing = item.status?.conditions?.find(({ status }) => status === "False");
  return item.status ? badge(failing ? (failing.type === "Ready" ? "Invalid" : "Failing") : "Active") : badge();
}

export function specPart(what: string, spec: object, isOpen: boolean): Child {
  const body = h("div", { class: "exchange" }, bodyBlock(`the spec of ${what}`, JSON.stringify(spec)));
  return disclosure(`spec of ${what}`, isOpen, h("strong", {}, "Spec"), body);
}

export function resourcesPage(scope: Scope, section: ResourceSection, query: Query): Child {
  const { title, kind, values }: Section = SECTIONS[section];
  const draw = async (): Promise<Child> => {
    const found = await scope.get<{ items: Item[]; total?: number; continue?: string }>([section], {
      search: query.search,
      limit: PAGE_SIZE,
      continue: query.continue,
    });
    const rows = found.items.map((item) => ({
      Name: h("a", { class: "name", href: scope.href([section, item.metadata.name]) }, clipped(item.metadata.name)),
      Health: [health(item), clipped(troubles(item)[0] ?? item.status?.lastError, "soft")],
      ...values(item, scope),
    }));
    const columns = Object.keys(rows[0] ?? {}).map((head) => ({
      head,
      cell: (row: Record<string, Child>) => row[head],
    }));
    const none = scope.namespace
      ? `There is no ${kind} in the namespace ${scope.namespace}.`
      : `There is no Cluster${kind}.`;
    return [table(columns, rows, query.search ? "None fits." : none), listPager(scope, [section], query, found)];
  };
  const form = filterForm(scope, [section], query, [
    { label: "Search", name: "search", placeholder: "Name", grow: true },
  ]);
  return [heading(title), form, live(draw)];
}

export function resourcePage(scope: Scope, section: ResourceSection, name: string): Child {
  const { kind, values, more }: Section = SECTIONS[section];
  const draw = async (): Promise<Child> => {
    const item = await scope.get<Item>([section, name]);
    const [wrong, lastError] = [troubles(item), item.status?.lastError];
    return [
      h("div", { class: "row" }, health(item), h("span", { class: "soft" }, kind)),
      wrong.map((message) => h("p", { class: "notice bad" }, message)),
      wrong.length === 0 && lastError && h("p", { class: "notice wait" }, `The last error: ${lastError}`),
      facts({ ...values(item, scope), ...more?.(item, scope) }),
      specPart(`${kind} ${name}`, item.spec, true),
    ];
  };
  return [heading(name), live(draw)];
}
