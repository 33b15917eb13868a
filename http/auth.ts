import { createHash, timingSafeEqual } from "node:crypto";
import type { MiddlewareHandler } from "hono";
import { problem } from "./problem.ts";

export function requireToken(token: string): MiddlewareHandler {
  // Digests have one length, so comparing them does not give away the token's.
  const digest = (text: string): Uint8Array => createHash("sha256").update(text).digest();
  const expected = digest(token);
  return async (context, next) => {
    const given = /^Bearer +(\S+)$/i.exec(context.req.header("authorization") ?? "")?.[1];
    if (given !== undefined && timingSafeEqual(digest(given), expected)) return await next();
    const cause = given === undefined ? "This route needs a token." : "The token is wrong.";
    const fix = 'Send "Authorization: Bearer <token>", with the content of admin.token in the state directory.';
    return problem(401, `${cause} ${fix}`, { "www-authenticate": 'Bearer realm="sluice"' });
  };
}
