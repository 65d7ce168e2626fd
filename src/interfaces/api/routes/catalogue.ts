import { z } from "zod";
import { asyncApi } from "../../../ingest/catalogue/asyncapi.js";
import type { Catalogue } from "../../../ingest/catalogue/catalogue.js";
import type { ApiRoute } from "../api-route.js";
import { json } from "../http/exchange.js";

export function catalogueRoutes(catalogue: Catalogue): ApiRoute[] {
  return [
    {
      method: "GET",
      path: "/asyncapi",
      needs: { verb: "list", resource: "webhookeventtypes" },
      doc: { id: "getAsyncApi", summary: "The namespace's catalogue, as AsyncAPI 3.", answer: z.looseObject({}) },
      handle: async (_call, namespace) => json(200, asyncApi(namespace, catalogue.in(namespace))),
    },
  ];
}
