import type { Attempt, DeliveryDetail, Repaired } from "../../api/schemas.js";
import { bodyBlock, copyButton, headerLines } from "../../web/code.js";
import { type Child, h } from "../../web/dom.js";
import { action, disclosure, live } from "../../web/live.js";
import { badge, block, deliveries, facts, heading, number, time } from "../../web/parts.js";
import { asCurl } from "./curl.js";
import { eventLink } from "./deliveries-page.js";
import type { Scope } from "./session.js";

function requestPart({ request, number: n }: Attempt): Child {
  if (!request) return h("p", { class: "soft" }, "No request was made.");
  const { method, url, headers, body, truncated, bodyBytes } = request;
  return [
    block([`${method} ${url}`, ...headerLines(headers)].join("\n")),
    bodyBlock(`the request of attempt ${n}`, body),
    truncated
      ? h("p", { class: "soft" }, `This is the start of ${number(bodyBytes)} bytes.`)
      : h(
          "div",
          { class: "row" },
          copyButton(`attempt ${n} as curl`, () => asCurl(request), "Copy as curl"),
          h("span", { class: "soft" }, "Fill in what is masked."),
        ),
  ];
}

function responsePart({ response, number: n }: Attempt): Child {
  if (!response) return h("p", { class: "soft" }, "There was no response.");
  return [
    block([`HTTP ${response.statusCode}`, ...headerLines(response.headers ?? {})].join("\n")),
    bodyBlock(`the response of attempt ${n}`, response.body),
  ];
}

function attemptCard(attempt: Attempt, isLatest: boolean): Child {
  const { id, error, response } = attempt;
  const part = (title: string, content: Child): Child =>
    h("section", {}, h("h3", {}, title), h("div", { class: "tight" }, content));
  return disclosure(
    id,
    isLatest,
    [
      h("strong", {}, `Attempt ${attempt.number}`),
      badge(error ? "failed" : "succeeded"),
      h("span", {}, error ?? `HTTP ${response?.statusCode}`),
      h("span", { class: "soft" }, time(attempt.startedAt), ` · ${number(attempt.durationMs)} ms`),
    ],
    h("div", { class: "exchange" }, part("Request", requestPart(attempt)), part("Response", responsePart(attempt))),
  );
}

export function deliveryPage(scope: Scope, id: string): Child {
  const draw = async (): Promise<Child> => {
    const delivery = await scope.get<DeliveryDetail>(["deliveries", id]);
    const { state, endpoint, waiting, attempts, lastError } = delivery;
    const [verb, label, done] =
      state === "pending" ? ["cancel", "Cancel", "Cancelled"] : ["replay", "Replay", "Replayed"];
    const repair = async (): Promise<string> =>
      `${done} ${deliveries((await scope.post<Repaired>(["deliveries", id, verb])).count)}.`;
    const cards = attempts.toReversed().map((attempt, i) => attemptCard(attempt, i === 0));
    return [
      h(
        "div",
        { class: "row" },
        badge(state),
        delivery.test ? badge("test") : undefined,
        h(
          "p",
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
        Delivery: [h("code", {}, delivery.id), " ", copyButton("the delivery's id", delivery.id)],
        Event: [
          eventLink(scope, delivery, h("code", {}, delivery.eventId)),
          " ",
          copyButton("the event's id", delivery.eventId),
        ],
        Batch: delivery.batchId && h("code", {}, delivery.batchId),
        Namespace: !scope.namespace && delivery.namespace,
        Subject: delivery.subject,
        Customer: delivery.customer,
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
