import { shorten } from "../../../core/formats/text.js";
import { traceContext } from "../../../ingest/sink/trace.js";
import type { SourceIntake } from "../../../ingest/sources/intake.js";
import { requireSynced } from "../api-route.js";
import type { Route } from "../http/router.js";
import { METHODS } from "../http/router.js";

export function sourceRoutes(intake: SourceIntake, synced: () => boolean): Route[] {
  const handle: Route["handle"] = async ({ request: { method = "", url = "", headers, socket }, params, body }) => {
    requireSynced(synced);
    const forwardedFor = headers["x-forwarded-for"]?.toString();
    const context = {
      ...traceContext(headers),
      peer: socket.remoteAddress,
      forwardedFor: forwardedFor && shorten(forwardedFor, 1024),
    };
    // The body is read first in every case, so that how a request is refused does not tell whether its source exists.
    return intake.receive({
      method,
      query: /\?([^#]*)/.exec(url)?.[1] ?? "",
      key: `${params.ns}/${params.name}`,
      pathToken: params["*"],
      headers,
      context,
      body: await body(),
    });
  };
  return METHODS.flatMap((method) =>
    ["", "/*"].map((token) => ({ method, path: `/v1/sources/:ns/:name${token}`, handle })),
  );
}
