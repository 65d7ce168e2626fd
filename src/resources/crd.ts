import { z } from "zod";
import { GROUP, type Kind } from "./kinds.js";

export type JsonSchema = z.core.JSONSchema.BaseSchema;

/** The structural schema that Kubernetes wants, which is nearly zod's OpenAPI 3.0 output. */
export function structuralSchema(schema: z.ZodType): JsonSchema {
  return z.toJSONSchema(schema, {
    target: "openapi-3.0",
    io: "input",
    override: ({ jsonSchema }) => {
      if (jsonSchema["x-kubernetes-int-or-string"]) delete jsonSchema.type;
      if (jsonSchema.properties) delete jsonSchema.additionalProperties;
      if (jsonSchema["x-kubernetes-preserve-unknown-fields"]) delete jsonSchema.properties;
      if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
      if (jsonSchema.minimum === Number.MIN_SAFE_INTEGER) delete jsonSchema.minimum;
    },
  });
}

export function customResourceDefinition(kind: Kind): object {
  return {
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `${kind.plural}.${GROUP}` },
    spec: {
      group: GROUP,
      scope: kind.namespaced ? "Namespaced" : "Cluster",
      names: {
        kind: kind.kind,
        listKind: `${kind.kind}List`,
        plural: kind.plural,
        singular: kind.kind.toLowerCase(),
        shortNames: [kind.shortName],
        categories: ["hookferry"],
      },
      versions: [
        {
          name: "v1",
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns: kind.columns,
          selectableFields: kind.selectable?.map((jsonPath) => ({ jsonPath })),
          schema: {
            openAPIV3Schema: {
              type: "object",
              description: kind.description,
              required: ["spec"],
              properties: {
                apiVersion: { type: "string" },
                kind: { type: "string" },
                metadata: { type: "object" },
                spec: structuralSchema(kind.spec),
                // GitOps tools read an object with no status as healthy; this one reads as not yet seen.
                status: { ...structuralSchema(kind.status), default: { observedGeneration: -1 } },
              },
            },
          },
        },
      ],
    },
  };
}
