import { byId, type Child, h, nodes } from "../../web/dom.js";
import { heading, setSiteName } from "../../web/parts.js";
import type { SessionView } from "../api/page-views.js";
import { deliveryPage } from "./delivery-page.js";
import { endpointForm } from "./endpoint-form.js";
import { endpointPage } from "./endpoint-page.js";
import { endpointsPage } from "./endpoints-page.js";
import { get, LINK_ENDED, Link, takeToken } from "./link.js";
import { typesPage } from "./types-page.js";
import { verifyPage } from "./verify-page.js";

const PLACE = /^#\/(?:(new|types|verify)|endpoints\/(\w+)(?:\/(edit)|\/deliveries\/([\w-]+))?)(?:\?(.*))?$/;

let link: Link | undefined;
let hasEnded = false;
let turn = 0;

async function page(link: Link): Promise<Child> {
  const [, section, endpoint, edit, delivery, query] = PLACE.exec(location.hash) ?? [];
  if (section === "types") return typesPage();
  if (section === "verify") return verifyPage(link);
  if (section === "new" || edit) return endpointForm(link, endpoint);
  if (!endpoint) return endpointsPage(link);
  return delivery ? deliveryPage(link, endpoint, delivery) : endpointPage(link, endpoint, new URLSearchParams(query));
}

/** Black or white, whichever has the greater contrast by WCAG's measure. */
function inkOn(color: string): string {
  const [red = 0, green = 0, blue = 0] = [1, 3, 5].map((at) => {
    const part = Number.parseInt(color.slice(at, at + 2), 16) / 255;
    return part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4;
  });
  return 0.2126 * red + 0.7152 * green + 0.0722 * blue > 0.179 ? "#000" : "#fff";
}

function bar({ session: { branding, name } }: Link): Child {
  const section = /^#\/(types|verify)/.exec(location.hash)?.[1] ?? "";
  const tab = (label: string, to: string): Child =>
    h("a", { class: "tab", href: `#/${to}`, "aria-current": section === to && "page" }, label);
  const error = (event: Event): void => (event.target as Element).remove();
  return [
    h(
      "span",
      { class: "brand" },
      branding.logoUrl && h("img", { src: branding.logoUrl, alt: "", error }),
      branding.name ?? "Webhooks",
    ),
    h(
      "nav",
      { "aria-label": "Sections" },
      tab("Endpoints", ""),
      tab("Event types", "types"),
      tab("Signatures", "verify"),
    ),
    h("span", { class: "push soft clip wide-only" }, name),
  ];
}

async function open(): Promise<Link> {
  const opened = new Link(await get<SessionView>("portal/session"));
  const { color, name } = opened.session.branding;
  for (const [property, value] of color ? Object.entries({ "--brand": color, "--on-brand": inkOn(color) }) : [])
    document.documentElement.style.setProperty(property, value);
  setSiteName(name ? `${name} webhooks` : "Webhooks");
  return opened;
}

function fill(top: Child, content: Child): void {
  const isFirst = byId("page").querySelector("h1") === null;
  const focused = document.activeElement?.id;
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  byId("bar").replaceChildren(...nodes(top));
  byId("page").replaceChildren(...nodes(content));
  // An iframe that has only just loaded must not take the keyboard from the page around it.
  if (!isFirst) ((focused && document.getElementById(focused)) || document.querySelector("h1"))?.focus();
}

function message(title: string, text: string): void {
  fill(
    link ? bar(link) : h("span", { class: "brand" }, "Webhooks"),
    h("div", { class: "card narrow stack" }, heading(title), h("p", {}, text)),
  );
}

async function show(): Promise<void> {
  if (takeToken()) [link, hasEnded] = [undefined, false];
  const own = ++turn;
  try {
    link ??= await open();
    const content = await page(link);
    if (own === turn && !hasEnded) fill(bar(link), content);
  } catch (error) {
    if (own === turn && !hasEnded) message("This page cannot be shown", (error as Error).message);
  }
}

setSiteName("Webhooks");
addEventListener(LINK_ENDED, () => {
  [link, hasEnded] = [undefined, true];
  message(
    "This link has expired",
    "Go back to where you opened your webhook settings, and open them again. Your endpoints are not affected.",
  );
});
addEventListener("hashchange", show);
void show();
