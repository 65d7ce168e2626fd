import type { Command } from "commander";
import { scanJson } from "../../../core/formats/json-scan.js";
import { formatSize } from "../../../core/formats/size.js";
import { quote } from "../../../core/formats/text.js";
import { UserError } from "../../../core/runtime/errors.js";
import type { Attempt, DeliveryDetail, EventDetail } from "../../api/schemas.js";
import { CLUSTER_OPTION, Client, type ClientOptions, clientCommand, Refusal } from "../client.js";
import { fields, indent, print, printJson, Table } from "../output.js";
import { DELIVERY_HEAD, deliveryRow } from "./deliveries.js";

interface ShowOptions extends ClientOptions {
  readonly source?: string;
  readonly customer?: string;
  readonly allRequests?: boolean;
}

function headerLines(headers: Readonly<Record<string, string>>): string[] {
  return Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
}

export function attemptText(
  { number, startedAt, durationMs, error, request, response }: Attempt,
  withRequest: boolean,
): string {
  const lines = [`Attempt ${number} at ${startedAt}, ${durationMs} ms: ${error ?? "succeeded"}`];
  if (request && withRequest) {
    const cut = request.truncated ? [`(cut short; it is ${formatSize(request.bodyBytes)})`] : [];
    lines.push(
      indent(
        [`${request.method} ${request.url}`, ...headerLines(request.headers), "", request.body, ...cut].join("\n"),
        "  > ",
      ),
    );
  }
  if (response) {
    const headers = withRequest && response.headers ? [...headerLines(response.headers), ""] : [];
    lines.push(indent([`HTTP ${response.statusCode}`, ...headers, response.body].join("\n"), "  < "));
  }
  return lines.join("\n");
}

function deliveryText(delivery: DeliveryDetail, { allRequests = false }: ShowOptions): string {
  const head = fields({
    Delivery: delivery.id,
    Batch: delivery.batchId,
    Endpoint: delivery.endpoint,
    State: delivery.state,
    Waiting: delivery.waiting,
    "Next attempt": delivery.nextAttemptAt,
    "Last error": delivery.lastError,
    Event: delivery.eventId,
    Type: delivery.eventType + (delivery.test ? " (test)" : ""),
    Subject: delivery.subject,
    Customer: delivery.customer,
    Created: delivery.createdAt,
    Finished: delivery.finishedAt,
  });
  return [
    head,
    ...delivery.attempts.map((attempt, i, all) => attemptText(attempt, allRequests || i === all.length - 1)),
  ].join("\n\n");
}

function eventText(json: string): string {
  const event = JSON.parse(json) as EventDetail;
  let data = event.dataOmitted
    ? `(not shown: ${event.dataOmitted})`
    : Buffer.from(event.data_base64 ?? "", "base64").toString();
  scanJson(Buffer.from(json), (key, value) => {
    if (key === "data") data = value.toString();
  });
  const { id, type, source, subject, acceptedAt, peer, forwardedFor, deliveries, unmatched } = event;
  return [
    fields({
      Event: id,
      Type: type,
      Source: source,
      Subject: subject,
      Customer: event.customer,
      Accepted: acceptedAt,
      "Left out": event.leftOut,
      Peer: peer,
      "Forwarded for": forwardedFor,
    }),
    deliveries.length > 0
      ? new Table().lines([DELIVERY_HEAD, ...deliveries.map(deliveryRow)])
      : "It has no deliveries.",
    ...(unmatched.length > 0
      ? [
          new Table().lines(
            [["NOT SENT TO", "BECAUSE"], ...unmatched.map(({ endpoint, reason }) => [endpoint, reason])],
            500,
          ),
        ]
      : []),
    `Data:\n${indent(data, "  | ")}`,
  ].join("\n\n");
}

function unlessMissing(error: unknown): undefined {
  if (error instanceof Refusal && error.status === 404 && error.message.startsWith("there is no ")) return undefined;
  throw error;
}

async function show(id: string, options: ShowOptions): Promise<void> {
  const client = await Client.connect(options);
  const step = encodeURIComponent(id);
  const delivery =
    /^[0-9a-f-]{36}$/i.test(id) && (options.source ?? options.customer) === undefined
      ? await client.call<DeliveryDetail>("GET", `/deliveries/${step}`).catch(unlessMissing)
      : undefined;
  if (delivery) return options.output === "json" ? printJson(delivery) : print(deliveryText(delivery, options));
  const event = await client
    .text("GET", `/events/${step}`, { query: { source: options.source, customer: options.customer } })
    .catch(unlessMissing);
  if (!event)
    throw new UserError(
      `there is no delivery or event ${quote(id)} in ${client.place}. It may have been pruned, or be in another namespace (-n).`,
    );
  // Tabs and carriage returns between JSON's tokens would be shown as escapes, which JSON allows only within strings.
  print(options.output === "json" ? event.replace(/[\t\r]/g, " ") : eventText(event));
}

export function addShow(program: Command): void {
  clientCommand(program, "show", "show a delivery with its attempts, or an event and where it went")
    .argument("<id>", "the id of a delivery, a batch or an event")
    .option("--source <source>", "the event's source, if several have used its id")
    .option("--customer <id>", "the event's customer, if its id has been used for several")
    .option("--all-requests", "show the request of every attempt, not only of the last")
    .option(...CLUSTER_OPTION)
    .action(show);
}
