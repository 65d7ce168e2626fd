import { z } from "zod";
import { VERSION } from "../../core/version.js";
import { GROUP } from "../../resources/kinds.js";
import type { ApiRoute } from "./api-route.js";
import { json } from "./http/exchange.js";
import type { Route } from "./http/router.js";
import { NAMESPACES_PATH } from "./routes/namespaces.js";
import { namespaces, problem } from "./schemas.js";

function schemaOf(schema: z.ZodType): z.core.JSONSchema.BaseSchema {
  const { $schema: _draft, ...rest } = z.toJSONSchema(schema, { io: "input" });
  return rest;
}

const content = (schema: z.ZodType, type = "application/json"): object => ({ [type]: { schema: schemaOf(schema) } });

function operation({ needs, doc }: ApiRoute, path: string, prefix: "" | "cluster"): object {
  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({
    name,
    in: "path",
    required: true,
    schema: { type: "string" },
  }));
  const inQuery = Object.entries((doc.query && schemaOf(doc.query).properties) ?? {}).map(([name, schema]) => ({
    name,
    in: "query",
    schema,
  }));
  return {
    operationId: prefix ? `${doc.id}InCluster` : doc.id,
    summary: doc.summary,
    description: `Needs \`${needs.verb}\` on \`${prefix}${needs.resource}${needs.subresource ? `/${needs.subresource}` : ""}\` in the group ${GROUP}.`,
    parameters: [...inPath, ...inQuery],
    requestBody: doc.body && { content: content(doc.body) },
    responses: {
      [doc.status ?? 200]: { description: "Success.", content: content(doc.answer) },
      default: {
        description: "An RFC 9457 problem document.",
        content: { "application/problem+json": { schema: { $ref: "#/components/schemas/Problem" } } },
      },
    },
  };
}

function openApi(routes: readonly ApiRoute[]): object {
  const paths: Record<string, Record<string, object>> = {
    [NAMESPACES_PATH]: {
      get: {
        operationId: "listNamespaces",
        summary: "The namespaces that use Hookferry, and in which the caller may list endpoints.",
        responses: { 200: { description: "Success.", content: content(namespaces) } },
      },
    },
  };
  for (const route of routes) {
    // OpenAPI allows no two paths that differ only in a parameter's name.
    const own = route.path.replace(/:(\w+)/g, "{$1}").replace("*", "{typeOrId}");
    for (const prefix of route.inCluster ? (["", "cluster"] as const) : ([""] as const)) {
      const path = `/v1/${prefix || "namespaces/{namespace}"}${own}`;
      paths[path] = { ...paths[path], [route.method.toLowerCase()]: operation(route, path, prefix) };
    }
  }
  return {
    openapi: "3.1.0",
    info: { title: "Hookferry", version: VERSION },
    security: [{ token: [] }],
    paths,
    components: {
      schemas: { Problem: schemaOf(problem) },
      securitySchemes: {
        token: { type: "http", scheme: "bearer", description: "A ServiceAccount token for the audience `hookferry`." },
      },
    },
  };
}

export function openApiRoute(routes: readonly ApiRoute[]): Route {
  let document: object | undefined;
  return {
    method: "GET",
    path: "/v1/openapi.json",
    handle: async () => {
      document ??= openApi(routes);
      return json(200, document);
    },
  };
}
