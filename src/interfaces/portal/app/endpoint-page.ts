import { copyButton } from "../../web/code.js";
import { type Child, h, nodes } from "../../web/dom.js";
import { action, ask, live } from "../../web/live.js";
import { badge, deliveries, facts, heading, number, table, time } from "../../web/parts.js";
import type { DeliveryView, EndpointView, List, TypeView } from "../api/page-views.js";
import { typesText } from "./endpoints-page.js";
import { call, get, type Link } from "./link.js";

const STANDING: Readonly<Partial<Record<EndpointView["state"], string>>> = {
  Paused: "Nothing is being sent. Events are kept, and go out when you resume.",
  Stopped:
    "Sending has stopped, because it kept failing. Events are kept, and go out when you resume or change the endpoint.",
  Waiting:
    "Nothing is being sent because of a problem on our side. Events are kept, and go out when that is put right.",
};

const HOURS = { 1: "The last hour", 24: "The last day", 168: "The last week", 720: "The last 30 days" };

function select(name: string, label: string, choices: readonly (readonly [string, string])[], chosen?: string): Child {
  const options = choices.map(([value, text]) => h("option", { value, selected: value === chosen }, text));
  return h("label", {}, label, h("select", { name }, options));
}

async function sendTest({ id, eventTypes }: EndpointView): Promise<string | undefined> {
  const types = (await get<List<TypeView>>("portal/event-types")).data.filter(({ example }) => example !== undefined);
  const choices = [...types.map(({ name }) => [name, name] as const), ["", "A plain test message"] as const];
  const note = h("p", {}, "It is signed like any event, and has the header X-Webhook-Test: true.");
  const form = await ask("Send a test event", [select("type", "Event", choices, eventTypes?.[0]), note], "Send");
  if (!form) return undefined;
  await call("POST", `portal/endpoints/${id}/test`, { eventType: form.get("type") || undefined });
  return "The test event is on its way.";
}

async function replay(link: Link, id: string): Promise<string | undefined> {
  const note = h("p", {}, "Each keeps its webhook-id. Deliveries that are waiting for a retry are tried now too.");
  const form = await ask(
    "Replay failed deliveries",
    [select("hours", "Those of", Object.entries(HOURS), "24"), note],
    "Replay",
  );
  if (!form) return undefined;
  const since = new Date(Date.now() - 3_600_000 * Number(form.get("hours")));
  const { count } = await call<{ count: number }>("POST", link.endpoint(id, "/recover"), { since });
  return count > 0
    ? `Replaying ${deliveries(count)}.`
    : "None had failed for good. Any that were waiting are being tried now.";
}

async function remove(link: Link, { id, url }: EndpointView): Promise<string | undefined> {
  const note = h("p", {}, `Nothing more is sent to ${url}, including what is pending. Its key is deleted with it.`);
  if (!(await ask("Delete this endpoint?", note, "Delete"))) return undefined;
  await call("DELETE", link.endpoint(id));
  location.hash = "#/";
  return "Deleted.";
}

function summary(link: Link, endpoint: EndpointView): Child {
  const { id, state, problem, counts, readOnly } = endpoint;
  const isOff = state === "Paused" || state === "Stopped";
  const toggle = (): Promise<string> =>
    call("PATCH", link.endpoint(id), { disabled: !isOff }).then(() => (isOff ? "Resumed." : "Paused."));
  const note = [STANDING[state], problem].filter(Boolean).join(" ");
  return [
    h(
      "div",
      { class: "row" },
      !readOnly &&
        link.may("CreateAttempts") && [
          action("Send a test", () => sendTest(endpoint), "primary"),
          action("Replay failures", () => replay(link, id)),
        ],
      !readOnly &&
        link.may("ManageEndpoint") && [
          h("a", { class: "button", href: `#/endpoints/${id}/edit` }, "Edit"),
          action(isOff ? "Resume" : "Pause", toggle),
          action("Delete", () => remove(link, endpoint)),
        ],
      readOnly && h("p", { class: "soft" }, "This endpoint was set up for you. To change it, ask whoever set it up."),
    ),
    note && h("p", { class: `notice ${problem ? "bad" : "wait"}` }, note),
    facts({
      URL: endpoint.url,
      State: badge(state),
      Description: endpoint.description,
      Events: typesText(endpoint),
      Deliveries: `${number(counts.delivered)} delivered, ${number(counts.failed)} failed, ${number(counts.pending)} pending`,
      "Email for failures": endpoint.notifyEmails.join(", "),
      Id: h("code", {}, id),
    }),
  ];
}

/** The key is fetched only when it is asked for. */
function keyPart(link: Link, { id, readOnly }: EndpointView): Child {
  const { scheme, overlap } = link.session.signing;
  const holder = h("div", { class: "row" });
  const show = (key?: string): void => {
    const toggle = action(key ? "Hide" : "Reveal", async () => void (key ? show() : await reveal()));
    const hadFocus = holder.contains(document.activeElement);
    const rotation = !readOnly && link.may("ManageEndpointSecret") && action("Rotate", rotate);
    holder.replaceChildren(
      ...nodes([
        h("code", { class: "grow", id: "key" }, key ?? "•".repeat(24)),
        toggle,
        key && copyButton("the key", key),
        rotation,
      ]),
    );
    if (hadFocus) toggle.focus();
  };
  const reveal = async (): Promise<void> => show((await get<{ key: string }>(link.endpoint(id, "/secret"))).key);
  const rotate = async (): Promise<string | undefined> => {
    const signsTwice = scheme.startsWith("standard") || scheme === "stripe";
    const note = signsTwice
      ? `For ${overlap}, requests are signed with both the old key and the new one. Give your server the new key within that time.`
      : "Requests are signed with the new key at once. Give it to your server straight away.";
    if (!(await ask("Make a new signing key?", h("p", {}, note), "Rotate"))) return undefined;
    await call("POST", link.endpoint(id, "/secret/rotate"), {});
    await reveal();
    return "The key has been rotated.";
  };
  show();
  const advice = h(
    "p",
    { class: "soft" },
    "Your server needs it to ",
    h("a", { href: "#/verify" }, "verify that a request is ours"),
    ".",
  );
  return [h("h2", {}, "Signing key"), h("div", { class: "card padded stack" }, holder, advice)];
}

function deliveriesPart(id: string, query: URLSearchParams): Child {
  const state = query.get("state") ?? "";
  const href = (more: Record<string, string>): string => `#/endpoints/${id}?${new URLSearchParams({ state, ...more })}`;
  const draw = async (): Promise<Child> => {
    const asked = new URLSearchParams({ limit: "20", state, iterator: query.get("from") ?? "" });
    const { data, iterator, done } = await get<List<DeliveryView>>(`portal/endpoints/${id}/deliveries?${asked}`);
    const columns = [
      {
        head: "Event",
        cell: (each: DeliveryView) =>
          h("a", { href: `#/endpoints/${id}/deliveries/${each.id}` }, each.type, each.test && " (test)"),
      },
      {
        head: "State",
        cell: (each: DeliveryView) => badge(each.state === "pending" && each.problem ? "retrying" : each.state),
      },
      { head: "Created", cell: ({ createdAt }: DeliveryView) => time(createdAt) },
      { head: "Problem", kind: "wrap" as const, cell: ({ problem }: DeliveryView) => problem },
    ];
    return [
      table(columns, data, state ? "There are none of those." : "Nothing has been sent yet."),
      h(
        "div",
        { class: "row" },
        query.has("from") && h("a", { class: "button", href: href({}) }, "Newest"),
        !done && h("a", { class: "button", "data-key": "older", href: href({ from: iterator ?? "" }) }, "Older"),
      ),
    ];
  };
  const change = (event: Event): void => {
    location.hash = href({ state: (event.target as HTMLSelectElement).value });
  };
  const choices = Object.entries({ "": "All", failed: "Failed", pending: "Pending", delivered: "Delivered" });
  const options = choices.map(([value, text]) => h("option", { value, selected: value === state }, text));
  const filter = h("select", { id: "state", class: "push", "aria-label": "Show only", change }, options);
  return [h("div", { class: "row" }, h("h2", {}, "Deliveries"), filter), live(draw)];
}

export async function endpointPage(link: Link, id: string, query: URLSearchParams): Promise<Child> {
  const read = (): Promise<EndpointView> => get(`portal/endpoints/${id}`);
  const endpoint = await read();
  return [
    h("a", { href: "#/" }, "← Endpoints"),
    heading(endpoint.description || (URL.canParse(endpoint.url) ? new URL(endpoint.url).host : "Endpoint")),
    live(async () => summary(link, await read())),
    endpoint.hasKey &&
      link.session.signing.scheme !== "none" &&
      link.may("ViewEndpointSecret") &&
      keyPart(link, endpoint),
    deliveriesPart(id, query),
  ];
}
