import type { Hono } from "hono";
import { VERSION } from "../core/base/version.ts";
import { type JsonSchema, jsonSchemaOf } from "../core/input/json_schema.ts";
import { ROUTE_FACTS, type RouteFacts } from "./about.ts";

const PROBLEM = {
  description: "RFC 9457 problem details, with the cause and the fix in detail",
  content: {
    "application/problem+json": {
      schema: {
        type: "object",
        properties: { title: { type: "string" }, status: { type: "integer" }, detail: { type: "string" } },
      },
    },
  },
};

export function openApiDocument({ routes }: Pick<Hono, "routes">): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const { method, path, handler } of routes) {
    const facts = ROUTE_FACTS.get(handler);
    if (facts !== undefined) {
      (paths[path.replace(/:(\w+)/g, "{$1}")] ??= {})[method.toLowerCase()] = operation(path, facts);
    }
  }
  return {
    openapi: "3.1.0",
    info: { title: "Sluice", version: VERSION },
    security: [{ token: [] }],
    components: { securitySchemes: { token: { type: "http", scheme: "bearer" } }, responses: { problem: PROBLEM } },
    paths,
  };
}

function operation(
  path: string,
  { summary, body, query, headers = {}, takes = [], gives = "application/json", status = 200 }: RouteFacts,
): object {
  const { properties = {}, required = [] } = (query ? jsonSchemaOf(query) : {}) as {
    properties?: JsonSchema;
    required?: string[];
  };
  const content = { ...body && { "application/json": { schema: jsonSchemaOf(body) } }, ...contentOf(takes) };
  return {
    summary,
    security: path.startsWith("/api/") ? undefined : [],
    parameters: [
      ...[...path.matchAll(/:(\w+)/g)].map(([, name]) => ({
        name,
        in: "path",
        required: true,
        schema: { type: "string" },
      })),
      ...Object.entries(properties).map(([name, schema]) => ({
        name,
        in: "query",
        required: required.includes(name),
        schema,
      })),
      ...Object.entries(headers).map(([name, facts]) => ({ name, in: "header", ...facts, schema: { type: "string" } })),
    ],
    requestBody: Object.keys(content).length > 0 ? { content } : undefined,
    responses: {
      [status]: { description: "Done", content: contentOf(gives) },
      default: { $ref: "#/components/responses/problem" },
    },
  };
}

function contentOf(mediaTypes: string | readonly string[]): Record<string, object> {
  return Object.fromEntries([mediaTypes].flat().map((type) => [type, {}]));
}
