import type { Attempt, DeliveryDetail, Repaired } from "../../api/schemas.js";
import { type Child, h } from "../../web/dom.js";
import { action, live } from "../../web/live.js";
import { badge, block, deliveries, facts, heading, number, time } from "../../web/parts.js";
import { eventLink } from "./deliveries-page.js";
import type { Scope } from "./session.js";

function requestPart({ request }: Attempt): Child {
  if (!request) return h("p", { class: "soft" }, "No request was made.");
  const head = [
    `${request.method} ${request.url}`,
    ...Object.entries(request.headers).map(([name, value]) => `${name}: ${value}`),
  ].join("\n");
  return [
    block(`${head}\n\n${request.body}`),
    request.truncated && h("p", { class: "soft" }, `This is the start of ${number(request.bodyBytes)} bytes.`),
  ];
}

function attemptCard(attempt: Attempt, open: boolean, toggle: (event: Event) => void): Child {
  const { id, error, response } = attempt;
  return h(
    "details",
    { class: "card", open, toggle },
    h(
      "summary",
      { "data-key": id },
      h("strong", {}, `Attempt ${attempt.number}`),
      badge(error ? "failed" : "succeeded"),
      h("span", {}, error ?? `HTTP ${response?.statusCode}`),
      h("span", { class: "soft" }, time(attempt.startedAt), ` · ${number(attempt.durationMs)} ms`),
    ),
    h(
      "div",
      { class: "exchange" },
      h("section", {}, h("h3", {}, "Request"), requestPart(attempt)),
      h(
        "section",
        {},
        h("h3", {}, "Response"),
        response
          ? block(`HTTP ${response.statusCode}\n\n${response.body}`.trimEnd())
          : h("p", { class: "soft" }, "There was no response."),
      ),
    ),
  );
}

export function deliveryPage(scope: Scope, id: string): Child {
  /** The attempts that the user has opened or closed. Otherwise the latest is open. */
  const chosen = new Map<string, boolean>();
  const draw = async (): Promise<Child> => {
    const delivery = await scope.get<DeliveryDetail>(["deliveries", id]);
    const { state, endpoint, waiting, attempts, lastError } = delivery;
    const [verb, label, done] =
      state === "pending" ? ["cancel", "Cancel", "Cancelled"] : ["replay", "Replay", "Replayed"];
    const repair = async (): Promise<string> =>
      `${done} ${deliveries((await scope.post<Repaired>(["deliveries", id, verb])).count)}.`;
    const cards = attempts.toReversed().map((attempt, i) => {
      const open = chosen.get(attempt.id) ?? i === 0;
      return attemptCard(attempt, open, ({ target }) => {
        const now = (target as HTMLDetailsElement).open;
        if (now !== open || chosen.has(attempt.id)) chosen.set(attempt.id, now);
      });
    });
    return [
      h(
        "div",
        { class: "row" },
        badge(state),
        delivery.test ? badge("test") : undefined,
        h(
          "span",
          {},
          h("strong", {}, delivery.eventType),
          " to ",
          h("a", { href: scope.href(["endpoints", endpoint]) }, endpoint),
        ),
        !delivery.call &&
          h("span", { class: "push" }, action(label, repair, state === "failed" ? "primary" : undefined)),
      ),
      waiting && h("p", { class: "notice wait" }, waiting),
      state !== "pending" && lastError && h("p", { class: "notice bad" }, lastError),
      facts({
        Delivery: h("code", {}, delivery.id),
        Event: eventLink(scope, delivery, h("code", {}, delivery.eventId)),
        Batch: delivery.batchId && h("code", {}, delivery.batchId),
        Namespace: !scope.namespace && delivery.namespace,
        Subject: delivery.subject,
        Created: time(delivery.createdAt),
        Finished: time(delivery.finishedAt),
        "Next attempt": time(delivery.nextAttemptAt),
      }),
      h("h2", {}, "Attempts"),
      cards.length > 0 ? cards : h("p", { class: "card empty" }, "It has not been sent."),
    ];
  };
  return [heading("Delivery"), live(draw)];
}
