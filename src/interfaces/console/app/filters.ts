import { type Child, h, submitted } from "../../web/dom.js";
import { number } from "../../web/parts.js";
import type { Query, Scope } from "./session.js";

export const PERIODS = { "": "Any time", "1h": "Last hour", "24h": "Last day", "7d": "Last week" };

export interface Field {
  readonly label: string;
  readonly name: string;
  readonly placeholder?: string;
  readonly choices?: Readonly<Record<string, string>>;
  readonly grow?: boolean;
}

export function field({ label, name, placeholder = "Any", choices, grow }: Field, value = "", id?: string): Child {
  // A value from the address that is not among the choices must still show.
  const options = choices && Object.entries({ ...choices, [value]: choices[value] ?? value });
  const control = options
    ? h(
        "select",
        { id, name },
        options.map(([each, text]) => h("option", { value: each, selected: each === value }, text)),
      )
    : h("input", { id, name, value, placeholder, size: 14, autocomplete: "off" });
  return h("label", { class: grow && "grow" }, label, control);
}

/** The filters are in the address, so that a search can be bookmarked and shared. */
export function filterForm(scope: Scope, page: readonly string[], query: Query, fields: readonly Field[]): HTMLElement {
  const submit = (event: Event): void => {
    location.hash = scope.href(page, submitted(event));
  };
  return h(
    "form",
    { class: "filters", role: "search", submit },
    fields.map((each) => field(each, query[each.name], each.name)),
    h("button", { id: "find" }, "Find"),
  );
}

export function pager(scope: Scope, page: readonly string[], query: Query, next: string | undefined): Child {
  const more = (label: string, token: string | undefined): Child =>
    h("a", { class: "button", "data-key": label, href: scope.href(page, { ...query, continue: token }) }, label);
  return h(
    "div",
    { class: "row" },
    query.continue ? more("Newest", undefined) : undefined,
    next ? more("Older", next) : undefined,
  );
}

export function warningNotes({ warnings = [] }: { readonly warnings?: readonly string[] }): Child {
  return warnings.map((warning) => h("p", { class: "notice wait" }, warning));
}

export const PAGE_SIZE = "25";

/** For a list that knows its length. */
export function listPager(
  scope: Scope,
  page: readonly string[],
  query: Query,
  found: { readonly items: readonly unknown[]; readonly total?: number; readonly continue?: string },
): Child {
  if (!found.continue && !query.continue) return undefined;
  const more = (label: string, token: string | undefined): Child =>
    h("a", { class: "button", "data-key": label, href: scope.href(page, { ...query, continue: token }) }, label);
  return h(
    "div",
    { class: "row" },
    query.continue && more("First", undefined),
    found.continue && more("Next", found.continue),
    h("span", { class: "soft" }, `${found.items.length} of ${number(found.total)}`),
  );
}
