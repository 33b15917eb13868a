// The latest content of every dataset, with its age.

import { type CheckState, type Dataset, sizeBits, type Variable } from "../model.ts";
import { CHECK_STATES } from "../project/constants.ts";
import { MAX_DATASET_BYTES } from "../project/tables.ts";
import { columnOf, type DatasetParts, joinDataset, splitDataset } from "./dynamic_arrays.ts";
import { decodeValue, encodeValue, readBits, type VariableValue, writeBits } from "./values.ts";

export interface Instant {
  /** For ages. */
  monotonicMs: number;
  /** For users. */
  epochMs: number;
}

export interface Trust {
  /** How long received data stays good for a variable that has no Timeout. 0 is for ever. */
  timeoutMs: number;
  /** The quality of a value that maintenance has forced. */
  forced: "good" | "bad";
}

/** How a variable was set on this device. */
export interface Setting {
  at: Instant;
  check: CheckState;
  /** Why it is not a true reading, if it is not. */
  doubt?: string;
}

export const NOT_SET = "nothing has set it";
export const NOT_RECEIVED_YET = "not received yet";
const WORST_FIRST: CheckState[] = ["ERROR", "UNDEFINED", "FORCED"];

/** One copy of a dataset. */
export class Image {
  /** Without its dynamic arrays. */
  readonly bytes: Uint8Array;
  /** When all of it was last replaced. */
  replacedAt: Instant | undefined;
  /** When any of it was last written. */
  changedAt: Instant | undefined;
  #arrays: DatasetParts["arrays"] = new Map();
  readonly #settings = new Map<Variable, Setting>();
  readonly #writtenElements = new Map<Variable, Set<number>>();
  readonly #complaintsByCheckOffset = new Map<number, Map<Variable, CheckState>>();

  constructor(readonly dataset: Dataset, readonly isOwn: boolean, readonly trust: Trust, readonly startedMs: number) {
    this.bytes = new Uint8Array(dataset.sizeBytes);
  }

  /** As it is sent. */
  get packet(): Uint8Array {
    return joinDataset(this.dataset, { fixed: this.bytes, arrays: this.#arrays });
  }

  /** The packet must fit the dataset, and must not change afterwards. */
  replace(packet: Uint8Array, now: Instant): void {
    const parts = this.dataset.dynamicArrays && splitDataset(this.dataset, packet) as DatasetParts;
    this.bytes.set(parts?.fixed ?? packet);
    if (parts) this.#arrays = parts.arrays;
    this.replacedAt = this.changedAt = now;
    if (this.#settings.size === 0) return;
    this.#settings.clear();
    this.#complaintsByCheckOffset.clear();
  }

  /** `raws` has the bits of each element. Without it the value stays. */
  set(variable: Variable, raws: readonly VariableValue[] | undefined, setting: Setting): void {
    const { type, offsetBits, checkOffsetBits } = variable;
    raws?.forEach((raw, index) => writeBits(this.bytes, offsetBits + index * type.bits, type.bits, raw));
    this.#settings.set(variable, setting);
    this.changedAt = setting.at;
    if (checkOffsetBits === null) return;
    // A shared check variable must not vouch for a failed variable because a sound one was written after it.
    const complaints = this.#complaintsByCheckOffset.get(checkOffsetBits) ?? new Map<Variable, CheckState>();
    this.#complaintsByCheckOffset.set(checkOffsetBits, complaints);
    if (setting.check === "CORRECT") complaints.delete(variable);
    else complaints.set(variable, setting.check);
    const worst = WORST_FIRST.find((state) => complaints.values().some((other) => other === state)) ?? "CORRECT";
    writeBits(this.bytes, checkOffsetBits, 2, CHECK_STATES.indexOf(worst));
  }

  /** An array counts as set only once each of its elements has been. */
  setElement(variable: Variable, element: number, raw: VariableValue, at: Instant): void {
    const { type, offsetBits, arraySize } = variable;
    writeBits(this.bytes, offsetBits + element * type.bits, type.bits, raw);
    const written = (this.#writtenElements.get(variable) ?? new Set()).add(element);
    this.#writtenElements.set(variable, written);
    const isComplete = this.replacedAt !== undefined || written.size === (arraySize ?? 1);
    const doubt = isComplete ? undefined : `${variable.name}: not all of its elements have been set`;
    this.set(variable, undefined, { at, check: isComplete ? "CORRECT" : "UNDEFINED", doubt });
  }

  /** Sets all of an array, and the variable that gives its length. Returns false if there is no room for it. */
  setWhole(variable: Variable, bytes: Uint8Array, at: Instant): boolean {
    const { lengthFrom, type, offsetBits } = variable;
    if (lengthFrom === undefined) this.bytes.set(bytes, offsetBits / 8);
    else {
      const arrays = new Map(this.#arrays).set(variable, bytes);
      if (joinDataset(this.dataset, { fixed: this.bytes, arrays }).length > MAX_DATASET_BYTES) return false;
      if (lengthFrom !== "rest") {
        const length = encodeValue(lengthFrom.type, bytes.length * 8 / type.bits);
        if (length === undefined) return false;
        this.set(lengthFrom, [length], { at, check: "CORRECT" });
      }
      this.#arrays = arrays;
    }
    this.set(variable, undefined, { at, check: "CORRECT" });
    return true;
  }

  /** Of an array of whole octets. */
  bytesOf(variable: Variable): Uint8Array {
    if (variable.record) return columnOf(variable, this.#arrays.get(variable.record[0]) ?? new Uint8Array());
    const start = variable.offsetBits / 8;
    return this.#arrays.get(variable) ?? this.bytes.subarray(start, start + sizeBits(variable) / 8);
  }

  /** Forgets that the variable was set. Its bits stay. */
  unset(variable: Variable): void {
    this.#settings.delete(variable);
    this.#complaintsByCheckOffset.get(variable.checkOffsetBits!)?.delete(variable);
  }

  /** When the variable got its value, if it ever has. */
  instantOf(variable: Variable): Instant | undefined {
    return this.#settings.get(variable)?.at ?? this.replacedAt;
  }

  doubtOf(variable: Variable): string | undefined {
    return this.#settings.get(variable)?.doubt;
  }

  valueOf(variable: Variable, element: number): VariableValue | string {
    return decodeValue(variable.type, this.bytes, variable.offsetBits + element * variable.type.bits);
  }

  /** Nothing if the variable has no check variable. */
  checkOf(variable: Variable): CheckState | undefined {
    if (variable.checkOffsetBits === null) return undefined;
    return this.#settings.get(variable)?.check ?? CHECK_STATES[readBits(this.bytes, variable.checkOffsetBits, 2)];
  }

  /** Whether every bit of the variable is `bit`. */
  isFilledWith(variable: Variable, bit: 0 | 1): boolean {
    const step = Math.min(variable.type.bits, 8);
    for (let done = 0; done < sizeBits(variable); done += step) {
      if (readBits(this.bytes, variable.offsetBits + done, step) !== bit * (2 ** step - 1)) return false;
    }
    return true;
  }

  hasTimedOut(variable: Variable, nowMs: number): boolean {
    return nowMs - (this.instantOf(variable)?.monotonicMs ?? this.startedMs) > (variable.timeoutMs ?? Infinity);
  }

  /** Whether nothing has been received for longer than is trusted. */
  isSilent(nowMs: number): boolean {
    return !this.isOwn && nowMs - (this.replacedAt?.monotonicMs ?? this.startedMs) > (this.trust.timeoutMs || Infinity);
  }

  /** Why the variable is not a reading, if it is not. The text is the same for as long as the cause is. */
  faultOf(variable: Variable, nowMs: number): string | undefined {
    const setting = this.#settings.get(variable);
    if (setting?.doubt !== undefined) return setting.doubt;
    if (setting === undefined && this.replacedAt === undefined) {
      return this.isOwn ? NOT_SET : this.isSilent(nowMs) ? "its dataset has never been received" : NOT_RECEIVED_YET;
    }
    if (this.hasTimedOut(variable, nowMs)) return `it is older than its timeout of ${variable.timeoutMs} ms`;
    if (setting === undefined && variable.timeoutMs === null && this.isSilent(nowMs)) {
      return `its dataset has not been received for ${this.trust.timeoutMs} ms`;
    }
    const check = this.checkOf(variable) ?? "CORRECT";
    if (check === "CORRECT" || (check === "FORCED" && this.trust.forced === "good")) return undefined;
    return `its check variable says ${check.toLowerCase()}`;
  }
}

export class TrafficStore {
  readonly #images = new Map<Dataset, Image[]>();

  constructor(readonly trust: Trust, readonly startedMs: number) {}

  /** With `node`, the WTB frame of the node with that address. Without, this device's own copy. */
  image(dataset: Dataset, node = 0): Image {
    let images = this.#images.get(dataset);
    if (images === undefined) this.#images.set(dataset, images = []);
    const isOwn = node === 0 && dataset.direction !== "SINK";
    return images[node] ??= new Image(dataset, isOwn, this.trust, this.startedMs);
  }
}
