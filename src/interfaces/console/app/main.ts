import { byId, type Child, h, nodes } from "../../web/dom.js";
import { deliveriesPage } from "./deliveries-page.js";
import { deliveryPage } from "./delivery-page.js";
import { endpointPage, endpointsPage } from "./endpoints-page.js";
import { eventPage } from "./event-page.js";
import { eventsPage } from "./events-page.js";
import { type Query, Scope } from "./session.js";
import { startPage } from "./start-page.js";

interface Place {
  readonly scope: Scope;
  readonly section: string;
  readonly name: string | undefined;
  readonly query: Query;
}

/** Addresses follow the API's: `#/namespaces/shop/deliveries/ID`, or `#/cluster/endpoints`. */
function place(): Place | undefined {
  const [whole, namespace = "", section = "endpoints", name, query] =
    /^#\/(?:namespaces\/([a-z0-9-]+)|cluster)(?:\/(endpoints|deliveries|events)(?:\/([^/?]+))?)?\/?(?:\?(.*))?$/.exec(
      location.hash,
    ) ?? [];
  try {
    return whole
      ? {
          scope: new Scope(namespace),
          section,
          name: name && decodeURIComponent(name),
          query: Object.fromEntries(new URLSearchParams(query)),
        }
      : undefined;
  } catch {
    return undefined;
  }
}

function page({ scope, section, name, query }: Place): Child {
  if (section === "endpoints") return name ? endpointPage(scope, name, query) : endpointsPage(scope);
  if (!name) return section === "events" ? eventsPage(scope, query) : deliveriesPage(scope, query);
  return section === "events" ? eventPage(scope, name, query) : deliveryPage(scope, name);
}

function bar(at: Place | undefined): Child {
  const brand = h(
    "span",
    { class: "brand" },
    h("img", { src: "/console/icon.svg", alt: "", width: 26, height: 26 }),
    "Hookferry",
  );
  if (!at) return brand;
  const tab = (label: string, section: string): Child =>
    h(
      "a",
      {
        class: "tab",
        href: at.scope.href([section]),
        "aria-current": at.section === section && "page",
      },
      label,
    );
  const where = at.scope.namespace
    ? ["Namespace ", h("strong", {}, at.scope.namespace)]
    : h("strong", {}, "Cluster endpoints");
  return [
    brand,
    h(
      "nav",
      {},
      tab("Endpoints", "endpoints"),
      at.scope.namespace !== "" && tab("Events", "events"),
      tab("Deliveries", "deliveries"),
    ),
    h("span", { class: "push soft" }, where, " · ", h("a", { href: "#/" }, "Change")),
  ];
}

function show(): void {
  const at = place();
  const focused = document.activeElement?.id;
  byId("bar").replaceChildren(...nodes(bar(at)));
  byId("page").replaceChildren(...nodes(at ? page(at) : startPage()));
  // After a search the keyboard stays in the form. On a new page it starts at the heading, which a screen reader then says.
  ((focused && document.getElementById(focused)) || document.querySelector("h1"))?.focus();
}

addEventListener("hashchange", show);
show();
