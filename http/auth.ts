import { Buffer } from "node:buffer";
import { setTimeout as delay } from "node:timers/promises";
import type { Context, MiddlewareHandler } from "hono";
import type { TokenKind, Tokens } from "../core/admin/tokens.ts";
import type { Log } from "../core/base/log.ts";
import { TokenBucket } from "../core/base/token_bucket.ts";
import { problem } from "./problem.ts";

/** What a listener says about a request. */
export interface Caller {
  address: string;
  /** The thumbprint of its client certificate, if it had to show one. */
  certificate?: string;
  /** Set once its token has been accepted. */
  access?: TokenKind;
  /** What the audit trail is to say about the request, besides its route. */
  auditDetail?: string;
}

interface Guesser {
  wrongTokens: TokenBucket;
  isWaiting: boolean;
  hasSignedIn: boolean;
}

const WRONG_TOKENS = { perSecond: 1, burst: 20 };
const MAX_ADDRESSES = 1000;
const FIX = 'Send "Authorization: Bearer <token>", with the content of admin.token in the state directory.';

export function actorOf(context: Context): string {
  return `api ${(context.env as Caller).address}`;
}

/** Adds to the request's entry in the audit trail. */
export function auditAs(context: Context, detail: string): void {
  (context.env as Caller).auditDetail = detail;
}

/**
 * An address that has used up its wrong tokens gets one check a second. One that has signed in before is spared the
 * wait, or a guesser behind the same proxy could lock it out.
 */
export function requireToken(tokens: Tokens, log: Log): MiddlewareHandler {
  const guessers = new Map<string, Guesser>();
  const guesserAt = (address: string): Guesser => {
    const guesser = guessers.get(address) ??
      { wrongTokens: new TokenBucket(WRONG_TOKENS, performance.now()), isWaiting: false, hasSignedIn: false };
    guessers.delete(address);
    if (guessers.size === MAX_ADDRESSES) guessers.delete(guessers.keys().next().value!);
    return guessers.set(address, guesser).get(address)!;
  };
  const unauthorized = (cause: string): Response =>
    problem(401, `${cause} ${FIX}`, { "www-authenticate": 'Bearer realm="sluice"' });
  const throttled = (): Response =>
    problem(429, `Too many wrong tokens have come from this address. ${FIX}`, { "retry-after": "1" });

  return async (context, next) => {
    const token = tokenIn(context.req.header("authorization") ?? "");
    if (token === undefined) return unauthorized("This route needs a token.");
    const { address } = context.env as Caller;
    const guesser = guesserAt(address);
    const waitMs = guesser.wrongTokens.waitMs(performance.now());
    if (waitMs > 0 && !guesser.hasSignedIn) {
      if (guesser.isWaiting) return throttled();
      guesser.isWaiting = true;
      await delay(waitMs);
      guesser.isWaiting = false;
    }
    const kind = tokens.identify(token);
    if (kind === undefined) {
      if (waitMs === 0 || !guesser.hasSignedIn) guesser.wrongTokens.spend();
      log("warn", "http", `a wrong token came from ${address}`);
      return waitMs > 0 ? throttled() : unauthorized("The token is wrong.");
    }
    guesser.hasSignedIn = true;
    (context.env as Caller).access = kind;
    if (kind === "admin" || context.req.method === "GET" || context.req.method === "HEAD") return await next();
    return problem(403, "This token is read-only. Use the admin token.");
  };
}

// Basic is for clients that know only a user and a password. Browsers are never asked for it, so they keep none to resend.
function tokenIn(header: string): string | undefined {
  const [, scheme, value] = /^(Bearer|Basic) +(\S+)$/i.exec(header) ?? [];
  return /^basic$/i.test(scheme) ? /:(.*)/s.exec(Buffer.from(value, "base64").toString())?.[1] : value;
}
