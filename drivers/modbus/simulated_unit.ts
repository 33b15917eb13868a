import { Refusal } from "../../core/base/errors.ts";
import { VERSION } from "../../core/base/version.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { ExceptionCode } from "./protocol/failure.ts";
import { fieldPoint, piecesOf, type PointLayout, spanOf, withFactor } from "./protocol/field_point.ts";
import { DIAGNOSTIC_COUNTERS, MEI_IDENTIFICATION } from "./protocol/inquiries.ts";
import type { Span } from "./protocol/plan.ts";
import { Unreadable } from "./protocol/register_codec.ts";
import { EXCEPTION_FLAG, FunctionCode, packWords, wordAt } from "./protocol/request.ts";
import { applyChange, createTables, exceptionReply, readReply, respond } from "./protocol/responder.ts";
import { changeFor } from "./protocol/write_plan.ts";

const IDENTITY = ["Sluice", "simulator", VERSION].map((text) => new TextEncoder().encode(text));
const RUNNING = 0xff;

/** A device that holds a point list and answers every function that Sluice sends. */
export class SimulatedUnit {
  readonly #tables;
  /** Which addresses exist, if not all do. */
  readonly #listed;
  #messages = 0;
  #exceptions = 0;

  /** The n-th point starts with the raw value n, as far as its type allows. Scale factors start as neutral. */
  constructor(readonly points: Readonly<Record<string, PointLayout>>, isStrict = false) {
    const layouts = Object.values(points);
    const spans = layouts.map(spanOf);
    const size = spans.reduce((most, { address, count }) => Math.max(most, address + count), 0);
    this.#tables = createTables(size);
    this.#listed = isStrict ? createTables(size) : undefined;
    for (const { table, address, count } of spans) this.#listed?.[table].fill(1, address, address + count);
    layouts.forEach((layout, index) => {
      // These take only text of their own form, and start as zeros.
      if (layout.type !== "date" && layout.encoding === undefined) {
        this.#storeRaw(layout, startValue(layout, index + 1));
      }
    });
    for (const { factor } of layouts) if (factor) this.#storeRaw(factor.layout, factor.isExponent ? 0 : 1);
  }

  get(name: string): PointValue | Unreadable {
    const { factor } = this.points[name];
    const { table, address, count, decode } = fieldPoint(this.points[name]);
    const reply = readReply(0, table, this.#tables[table].subarray(address, address + count));
    return decode(reply, address, factor && this.get(factor.name));
  }

  /** Throws a Refusal if the value does not fit. */
  set(name: string, value: PointValue): void {
    const layout = this.points[name];
    const scaled = layout.factor ? withFactor(layout, this.get(layout.factor.name)) : layout;
    if (scaled instanceof Unreadable) throw new Refusal("invalid", scaled.reason);
    this.#store(scaled, value);
  }

  answer(pdu: Uint8Array): Uint8Array {
    const exists = ({ table, address, count }: Span): boolean =>
      !this.#listed?.[table].subarray(address, address + count).includes(0);
    this.#messages++;
    const reply = this.#describe(pdu) ?? respond(this.#tables, pdu, exists);
    if (reply[0] & EXCEPTION_FLAG) this.#exceptions++;
    return reply;
  }

  #storeRaw(layout: PointLayout, value: PointValue): void {
    this.#store({ ...layout, scale: undefined, offset: undefined }, value);
  }

  #store(layout: PointLayout, value: PointValue): void {
    const change = changeFor(layout, value);
    piecesOf(layout).forEach(({ address, count }, index) => {
      const items = change.items.slice(index * count, (index + 1) * count);
      applyChange(this.#tables[layout.table], address, { ...change, items });
    });
  }

  #describe(pdu: Uint8Array): Uint8Array | undefined {
    const [code] = pdu;
    const words = (...counts: number[]): Uint8Array => packWords(counts.map((count) => count & 0xffff));
    const events = this.#messages - this.#exceptions - 1;
    switch (code) {
      case FunctionCode.readExceptionStatus:
        return Uint8Array.of(code, 0);
      case FunctionCode.diagnostics: {
        const { busMessages, serverMessages, busExceptions } = DIAGNOSTIC_COUNTERS;
        const counts = {
          [busMessages]: this.#messages,
          [serverMessages]: this.#messages,
          [busExceptions]: this.#exceptions,
        };
        const subFunction = wordAt(pdu, 1);
        if (subFunction === 0) return pdu;
        const isCounter = (Object.values(DIAGNOSTIC_COUNTERS) as number[]).includes(subFunction);
        return isCounter
          ? Uint8Array.of(code, ...words(subFunction, (counts as Record<number, number>)[subFunction] ?? 0))
          : undefined;
      }
      case FunctionCode.getEventCounter:
        return Uint8Array.of(code, ...words(0, events));
      case FunctionCode.getEventLog:
        return Uint8Array.of(code, 6, ...words(0, events, this.#messages));
      case FunctionCode.reportServerId:
        return Uint8Array.of(code, 2 + IDENTITY[0].length, 1, RUNNING, ...IDENTITY[0]);
      case FunctionCode.encapsulated: {
        const [, type, level] = pdu;
        if (type !== MEI_IDENTIFICATION) return undefined;
        if (!(level >= 1 && level <= 3)) return exceptionReply(pdu, ExceptionCode.illegalValue);
        const objects = IDENTITY.flatMap((text, id) => [id, text.length, ...text]);
        return Uint8Array.of(code, type, level, 1, 0, 0, IDENTITY.length, ...objects);
      }
    }
  }
}

function startValue({ type, registers = 1, byte, bits }: PointLayout, number: number): PointValue {
  if (type === "bool") return number % 2 === 1;
  if (type === "string" || type === "char") return `${number}`.slice(0, type === "char" ? 1 : registers * 2);
  return bits !== undefined ? number % 2 ** (bits - 1) : byte === undefined ? number : number % 128;
}
