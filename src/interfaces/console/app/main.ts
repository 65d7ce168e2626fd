import { byId, type Child, h, nodes } from "../../web/dom.js";
import { cataloguePage } from "./catalogue-page.js";
import { deliveriesPage } from "./deliveries-page.js";
import { deliveryPage } from "./delivery-page.js";
import { endpointPage } from "./endpoint-page.js";
import { endpointsPage } from "./endpoints-page.js";
import { eventPage } from "./event-page.js";
import { eventsPage } from "./events-page.js";
import { namespacePicker } from "./namespace-picker.js";
import { type ResourceSection, resourcePage, resourcesPage } from "./resource-pages.js";
import { type Query, Scope, signIn } from "./session.js";
import { startPage } from "./start-page.js";

interface Section {
  readonly label: string;
  readonly inCluster?: boolean;
  readonly list: (scope: Scope, query: Query) => Child;
  readonly one?: (scope: Scope, name: string, query: Query) => Child;
}

const ofResources = (section: ResourceSection): Pick<Section, "list" | "one"> => ({
  list: (scope, query) => resourcesPage(scope, section, query),
  one: (scope, name) => resourcePage(scope, section, name),
});

const SECTIONS = new Map<string, Section>([
  ["endpoints", { label: "Endpoints", inCluster: true, list: endpointsPage, one: endpointPage }],
  ["events", { label: "Events", inCluster: true, list: eventsPage, one: eventPage }],
  ["deliveries", { label: "Deliveries", inCluster: true, list: deliveriesPage, one: deliveryPage }],
  ["sources", { label: "Sources", ...ofResources("sources") }],
  ["watches", { label: "Watches", inCluster: true, ...ofResources("watches") }],
  ["customers", { label: "Customers", ...ofResources("customers") }],
  ["catalogue", { label: "Catalogue", list: cataloguePage }],
]);

interface Place {
  readonly scope: Scope;
  readonly section: string;
  readonly name: string | undefined;
  readonly query: Query;
}

const isIn = ({ namespace }: Scope, section: string): boolean =>
  SECTIONS.has(section) && (namespace !== "" || SECTIONS.get(section)?.inCluster === true);

/** Addresses follow the API's: `#/namespaces/shop/deliveries/ID`, or `#/cluster/endpoints`. */
function place(): Place | undefined {
  const [whole, namespace = "", section = "endpoints", name, query] =
    /^#\/(?:namespaces\/([a-z0-9-]+)|cluster)(?:\/([a-z]+)(?:\/([^/?]+))?)?\/?(?:\?(.*))?$/.exec(location.hash) ?? [];
  const scope = new Scope(namespace);
  if (!whole || !isIn(scope, section)) return undefined;
  try {
    return {
      scope,
      section,
      name: name && decodeURIComponent(name),
      query: Object.fromEntries(new URLSearchParams(query)),
    };
  } catch {
    return undefined;
  }
}

function page({ scope, section, name, query }: Place): Child {
  const { list, one } = SECTIONS.get(section) ?? {};
  return name && one ? one(scope, name, query) : list?.(scope, query);
}

function bar(at: Place | undefined): Child {
  const brand = h(
    "span",
    { class: "brand" },
    h("img", { src: "/console/icon.svg", alt: "", width: 26, height: 26 }),
    "Hookferry",
  );
  if (!at) return brand;
  const { scope, section } = at;
  const tabs = [...SECTIONS].map(
    ([each, { label }]) =>
      isIn(scope, each) &&
      h("a", { class: "tab", href: scope.href([each]), "aria-current": section === each && "page" }, label),
  );
  return [
    brand,
    h("nav", {}, tabs),
    namespacePicker(scope.namespace, (other) => (isIn(other, section) ? section : "endpoints")),
  ];
}

async function show(): Promise<void> {
  const linked = place();
  if (linked?.query.key) {
    // Out of the address first, so that it gets into no bookmark and no shared link.
    history.replaceState(null, "", linked.scope.href([linked.section]));
    await signIn(linked.query.key);
  }
  const at = place();
  const focused = document.activeElement?.id;
  byId("bar").replaceChildren(...nodes(bar(at)));
  byId("page").replaceChildren(...nodes(at ? page(at) : startPage()));
  // After a search the keyboard stays in the form. On a new page it starts at the heading, which a screen reader then says.
  ((focused && document.getElementById(focused)) || document.querySelector("h1"))?.focus();
}

addEventListener("hashchange", show);
void show();
