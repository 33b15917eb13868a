import type { Context, MiddlewareHandler } from "hono";
import type { GenericSchema } from "valibot";
import { validate } from "../core/input/validate.ts";
import { readJson, SMALL_BODY_BYTES } from "./input.ts";

export interface RouteFacts {
  summary: string;
  /** The schemas that the route checks its input with. */
  body?: GenericSchema;
  query?: GenericSchema;
  /** The media types that it takes besides, or instead of, JSON. */
  takes?: string | readonly string[];
  /** The media types that its answer can have, if not only JSON. */
  gives?: string | readonly string[];
  /** The headers that it reads, by name. */
  headers?: Record<string, { description: string; required?: true }>;
  status?: number;
}

export const ROUTE_FACTS: WeakMap<object, RouteFacts> = new WeakMap();

/** Goes before a route's handler, and is what the OpenAPI document is made from. */
export function about(summary: string, more: Omit<RouteFacts, "summary"> = {}): MiddlewareHandler {
  const marker: MiddlewareHandler = (_context, next) => next();
  ROUTE_FACTS.set(marker, { summary, ...more });
  return marker;
}

export async function bodyOf<Value>({ req }: Context, schema: GenericSchema<unknown, Value>): Promise<Value> {
  return validate(schema, await readJson(req.raw, SMALL_BODY_BYTES), "body");
}

export function queryOf<Value>({ req }: Context, schema: GenericSchema<unknown, Value>): Value {
  return validate(schema, { ...req.query() }, "query");
}
