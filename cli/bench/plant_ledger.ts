// Gives every poll of the simulated plant values of its own, and accounts for each at the broker.

import { attempt } from "../../core/base/attempt.ts";
import { ERROR_SUFFIX } from "../../core/input/fields.ts";

export const PLANT_POINTS = 50;
export const POINT_NAMES: readonly string[] = Array.from({ length: PLANT_POINTS }, (_, index) => `p${index}`);
/** A poll's number has to fit the first register. */
const POLL_NUMBERS = 0x10000;

export class PlantLedger {
  readonly counts = { served: 0, delivered: 0, duplicates: 0, wrongMessages: 0, failedPolls: 0 };
  readonly #served: number[];
  /** By device, the polls that were answered and have not reached the broker. */
  readonly #awaited: Set<number>[];
  readonly #heardFrom = new Set<number>();

  constructor(devices: number) {
    this.#served = Array(devices).fill(0);
    this.#awaited = this.#served.map(() => new Set());
  }

  get hasHeardFromAll(): boolean {
    return this.#heardFrom.size === this.#served.length;
  }

  /** Fills in the registers for a device's next reply. */
  serve(device: number, registers: Uint16Array): void {
    const poll = this.#served[device]++ % POLL_NUMBERS;
    this.counts.served++;
    this.#awaited[device].add(poll);
    for (let index = 0; index < PLANT_POINTS; index++) registers[index] = valueOf(device, poll, index);
  }

  receive(device: number, payload: string): void {
    const metrics: Record<string, unknown> = attempt(() => JSON.parse(payload).metrics) ?? {};
    const { counts } = this;
    if (POINT_NAMES[0] + ERROR_SUFFIX in metrics) return void counts.failedPolls++;
    const poll = metrics[POINT_NAMES[0]] as number;
    const isRight = poll < this.#served[device] &&
      POINT_NAMES.every((name, index) => metrics[name] === valueOf(device, poll, index));
    if (!isRight) counts.wrongMessages++;
    else if (this.#awaited[device].delete(poll)) counts.delivered++;
    else counts.duplicates++;
    this.#heardFrom.add(device);
  }

  /** Returns a count of the polls answered until now that are still unaccounted for whenever it is called. */
  mark(): () => number {
    const marked = this.#awaited.flatMap((polls) => Array.from(polls, (poll) => ({ polls, poll })));
    // A reply that came too late for the gateway is a failed poll, and a garbled one is counted already.
    const explained = (): number => this.counts.failedPolls + this.counts.wrongMessages;
    return () => Math.max(0, marked.filter(({ polls, poll }) => polls.has(poll)).length - explained());
  }
}

function valueOf(device: number, poll: number, index: number): number {
  return index === 0 ? poll : (poll * 31 + device * 977 + index * 7919) & 0xffff;
}
