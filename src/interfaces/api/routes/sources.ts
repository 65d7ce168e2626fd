import { shorten } from "../../../core/formats/text.js";
import { traceContext } from "../../../ingest/sink/trace.js";
import type { SourceIntake } from "../../../ingest/sources/intake.js";
import { requireSynced } from "../api-route.js";
import { jsonText } from "../http/exchange.js";
import type { Route } from "../http/router.js";

export function sourceRoutes(intake: SourceIntake, synced: () => boolean): Route[] {
  const handle: Route["handle"] = async ({ request: { headers, socket }, params, body }) => {
    requireSynced(synced);
    const forwardedFor = headers["x-forwarded-for"]?.toString();
    const context = {
      ...traceContext(headers),
      peer: socket.remoteAddress,
      forwardedFor: forwardedFor && shorten(forwardedFor, 1024),
    };
    // The body is read first in every case, so that how a request is refused does not tell whether its source exists.
    const answer = await intake.receive({
      key: `${params.ns}/${params.name}`,
      pathToken: params["*"],
      headers,
      context,
      body: await body(),
    });
    return answer.body ? jsonText(answer.status, answer.body) : { status: answer.status };
  };
  return ["", "/*"].map((token) => ({ method: "POST", path: `/v1/sources/:ns/:name${token}`, handle }));
}
