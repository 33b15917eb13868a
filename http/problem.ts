import { STATUS_CODES } from "node:http";
import type { RefusalKind } from "../core/errors.ts";

export const REFUSAL_STATUS: Record<RefusalKind, number> = {
  invalid: 400,
  readOnly: 403,
  notFound: 404,
  conflict: 409,
  tooLarge: 413,
  deviceRefused: 502,
  unavailable: 503,
  outcomeUnknown: 504,
  storeFull: 507,
};

/** RFC 9457 problem details. */
export function problem(
  status: number,
  detail: string,
  headers: Record<string, string> = {},
  more: object = {},
): Response {
  return new Response(JSON.stringify({ type: "about:blank", title: STATUS_CODES[status], status, detail, ...more }), {
    status,
    headers: { ...headers, "content-type": "application/problem+json" },
  });
}
