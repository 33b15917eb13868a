// When each unit may next be addressed.
//
// An RTU reply does not name its request, so a late one can pass for the reply to any read of the same function and
// length. A unit that has stalled answers all that it was asked, in order and in quick succession. So the first reply
// after a timeout is used only if no other read could have caused it, and the unit then gets time to send the rest.

import type { Request } from "./request.ts";

export class UnitHolds {
  readonly #untilMs = new Float64Array(256);
  /** By unit: the one request that its hold lets through. */
  readonly #exempt = new Map<number, Request>();
  /** By unit, then by PDU: how the reply would start to each read that may yet be answered. */
  readonly #unanswered = new Map<number, Map<string, string>>();

  readyMs(request: Request): number {
    return this.#exempt.get(request.unitId) === request ? 0 : this.#untilMs[request.unitId];
  }

  hold(unitId: number, untilMs: number): void {
    this.#untilMs[unitId] = Math.max(this.#untilMs[unitId], untilMs);
    this.#exempt.delete(unitId);
  }

  recordTimeout({ unitId, pdu, replyPrefix, isWrite }: Request, holdUntilMs: number): void {
    this.hold(unitId, holdUntilMs);
    if (isWrite) return;
    this.#unanswered.set(unitId, (this.#unanswered.get(unitId) ?? new Map()).set(pdu.toHex(), replyPrefix.toHex()));
  }

  /** Returns whether the answer can be taken as this request's. If not, the request must be sent again. */
  recordAnswer(request: Request, isException: boolean, holdUntilMs: number): boolean {
    const unanswered = this.#unanswered.get(request.unitId);
    if (unanswered === undefined || request.isWrite) return true;
    this.#unanswered.delete(request.unitId);
    // An exception shows only the function.
    const seen = request.replyPrefix.subarray(0, isException ? 1 : undefined).toHex();
    const lookalikes = [...unanswered.keys()].filter((pdu) => unanswered.get(pdu)!.startsWith(seen));
    if (lookalikes.length === 0) return true;

    this.hold(request.unitId, holdUntilMs);
    const isCertain = lookalikes.every((pdu) => pdu === request.pdu.toHex());
    if (isCertain) this.#exempt.set(request.unitId, request);
    return isCertain;
  }
}
