// When each unit may next be addressed.
//
// An RTU or ASCII reply does not name its request, so a late one can pass for the reply to any read of the same
// function and length. A unit answers in order. So the first reply after a timeout is used only if no other read could
// have caused it, and reads that could be confused then wait until the unit has been quiet for long enough to have
// nothing more to send.

import { fetchesData, type Request } from "./request.ts";

export const QUIET_TIMEOUTS = 3;
/** Only limits how long noise can keep a unit waiting. */
export const MAX_OWED_REPLIES = 16;

/** What a unit may still send. */
interface Debt {
  /** By PDU: how the reply would start. */
  shapes: Map<string, string>;
  replies: number;
  /** From its first reply on. When `untilMs` has passed, the debt is written off. */
  quiet?: { forMs: number; untilMs: number; latestMs: number; isAwaited: boolean };
}

export class UnitCooldowns {
  readonly #untilMs = new Float64Array(256);
  readonly #debts = new Map<number, Debt>();

  readyMs(request: Request): number {
    const heldUntilMs = this.#untilMs[request.unitId];
    const debt = this.#debts.get(request.unitId);
    if (debt?.quiet === undefined || !fetchesData(request)) return heldUntilMs;
    // A read with no rival can go at once, but not while another waits, whose wait it could start afresh for ever.
    debt.quiet.isAwaited ||= lookalikes(debt, request, true).some((pdu) => pdu !== request.pdu.toHex());
    return debt.quiet.isAwaited ? Math.max(heldUntilMs, debt.quiet.untilMs) : heldUntilMs;
  }

  start(unitId: number, untilMs: number): void {
    this.#untilMs[unitId] = Math.max(this.#untilMs[unitId], untilMs);
  }

  recordSent({ unitId }: Request, nowMs: number): void {
    if ((this.#debts.get(unitId)?.quiet?.untilMs ?? Infinity) <= nowMs) this.#debts.delete(unitId);
  }

  recordUnanswered(request: Request): void {
    if (!fetchesData(request)) return;
    const { shapes, replies } = this.#debts.get(request.unitId) ?? { shapes: new Map(), replies: 0 };
    shapes.set(request.pdu.toHex(), request.replyPrefix.toHex());
    this.#debts.set(request.unitId, { shapes, replies: Math.min(replies + 1, MAX_OWED_REPLIES) });
  }

  /** Bytes that answered no request may have been an owed reply, with more to follow. */
  recordStrayBytes(nowMs: number): void {
    for (const { quiet } of this.#debts.values()) {
      if (quiet !== undefined && nowMs < quiet.untilMs) quiet.untilMs = Math.min(nowMs + quiet.forMs, quiet.latestMs);
    }
  }

  /** Returns whether the answer can be taken as this request's. */
  recordAnswer(request: Request, isException: boolean, timeoutMs: number, nowMs: number): boolean {
    const debt = this.#debts.get(request.unitId);
    if (debt === undefined || !fetchesData(request)) return true;
    const rivals = lookalikes(debt, request, isException);
    if (rivals.length === 0) return this.#debts.delete(request.unitId);

    const pdu = request.pdu.toHex();
    debt.shapes.set(pdu, request.replyPrefix.toHex());
    const forMs = QUIET_TIMEOUTS * timeoutMs;
    debt.quiet = { forMs, untilMs: nowMs + forMs, latestMs: nowMs + forMs * debt.replies, isAwaited: false };
    return rivals.every((rival) => rival === pdu);
  }
}

/** The owed reads whose reply could pass for this one's. An exception shows only the function. */
function lookalikes({ shapes }: Debt, { replyPrefix }: Request, byFunctionOnly: boolean): string[] {
  const seen = replyPrefix.subarray(0, byFunctionOnly ? 1 : undefined).toHex();
  return [...shapes.keys()].filter((pdu) => shapes.get(pdu)!.startsWith(seen));
}
