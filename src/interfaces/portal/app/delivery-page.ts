import { bodyBlock, headerLines } from "../../web/code.js";
import { type Child, h } from "../../web/dom.js";
import { action, disclosure, live } from "../../web/live.js";
import { badge, block, facts, heading, number, time } from "../../web/parts.js";
import type { AttemptView, DeliveryDetailView, EndpointView } from "../api/page-views.js";
import { call, get, type Link } from "./link.js";

function attemptPart(
  id: string,
  { number: nth, startedAt, durationMs, problem, request, response }: AttemptView,
  isLast: boolean,
): Child {
  const sent = request
    ? [
        block([request.line, ...headerLines(request.headers)].join("\n")),
        bodyBlock(`request ${nth}`, request.body),
        request.truncated && h("p", { class: "soft" }, "Only the start of the body is shown."),
      ]
    : h("p", { class: "soft" }, "No request was made, or it is no longer kept.");
  const answer = response
    ? [block(`HTTP ${response.statusCode}`), bodyBlock(`answer ${nth}`, response.body)]
    : h("p", { class: "soft" }, "There was none.");
  return disclosure(
    `${id} ${nth}`,
    isLast,
    [
      h("strong", {}, `Attempt ${nth}`),
      badge(problem ? "failed" : "succeeded"),
      h("span", { class: "soft" }, time(startedAt), `, ${number(durationMs)} ms`),
    ],
    problem && h("div", { class: "inside" }, h("p", { class: "notice bad" }, problem)),
    h(
      "div",
      { class: "exchange" },
      h("section", { class: "stack tight" }, h("h3", {}, "Request"), sent),
      h("section", { class: "stack tight" }, h("h3", {}, "Your server's answer"), answer),
    ),
  );
}

export async function deliveryPage(link: Link, endpointId: string, id: string): Promise<Child> {
  const path = `portal/endpoints/${endpointId}/deliveries/${id}`;
  const [endpoint, first] = await Promise.all([
    get<EndpointView>(`portal/endpoints/${endpointId}`),
    get<DeliveryDetailView>(path),
  ]);
  const draw = async (): Promise<Child> => {
    const { state, eventId, createdAt, nextAttemptAt, attempts, problem } = await get<DeliveryDetailView>(path);
    const resend = (): Promise<string> => call("POST", `${path}/resend`).then(() => "It is being sent again.");
    const maySend = !endpoint.readOnly && link.may("CreateAttempts") && (state !== "pending" || attempts.length > 0);
    return [
      maySend && h("div", { class: "row" }, action(state === "pending" ? "Retry now" : "Replay", resend, "primary")),
      facts({
        State: badge(state === "pending" && problem ? "retrying" : state),
        "Event id": h("code", {}, eventId),
        Created: time(createdAt),
        "Next attempt": attempts.length > 0 && time(nextAttemptAt),
      }),
      h("h2", {}, "Attempts"),
      attempts.length === 0 && h("p", { class: "card empty" }, problem ?? "None has been made."),
      attempts.map((attempt, i) => attemptPart(id, attempt, i === attempts.length - 1)).reverse(),
    ];
  };
  return [
    h("a", { href: `#/endpoints/${endpointId}` }, "← Endpoint"),
    heading(first.type + (first.test ? " (test)" : "")),
    live(draw),
  ];
}
