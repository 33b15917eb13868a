// A block is a run of polled readings, of any sources, in one piece. It gives back exactly the rows that went into it.
//
//   block:    count of series, and for each its key and its checksum | the readings, to the end
//   reading:  2 x the index of its series, plus 1 if it is a difference | the row's bytes, or the difference
//
// A difference is from the block's previous reading of that series. It has the step in time, less that of the
// difference before it, then half a byte for each value, and then whatever those have announced. So a value that has
// moved by six units at most takes half a byte.

import { ByteReader, ByteWriter, unzigzag, zigzag } from "./bytes.ts";
import { WHOLE_WITH_TIME } from "./series.ts";
import { StoredValues } from "./stored_values.ts";

export interface SeriesKey {
  first: number;
  checksum: number;
}

export interface BlockEntry {
  series: SeriesKey;
  payload: Uint8Array;
}

// The half bytes. Those below are a small step, of which 0 also says that a value is the same.
const [LARGE_STEP, OTHER_VALUE] = [13, 14];
const MAX_TIME_STEP = 2 ** 40;

const [writer, announced] = [new ByteWriter(), new ByteWriter()];

/** A reading with a time, every value of its series, and nothing else. */
interface WholeReading {
  time: number;
  values: StoredValues;
}

function parseWhole(payload: Uint8Array): WholeReading | undefined {
  const reader = new ByteReader(payload);
  if (reader.count() !== WHOLE_WITH_TIME) return undefined;
  const whole = { time: unzigzag(reader.count()), values: new StoredValues() };
  for (let at = 0; !reader.isAtEnd; at++) whole.values.read(reader, at);
  return whole;
}

/** `first` is the position of the first entry. */
export function encodeBlock(first: number, entries: readonly BlockEntry[]): Uint8Array {
  const known = new Map<number, { index: number; checksum: number; previous?: WholeReading }>();
  for (const { series: { first, checksum } } of entries) {
    if (!known.has(first)) known.set(first, { index: known.size, checksum });
  }
  writer.count(known.size);
  for (const [key, { checksum }] of known) {
    writer.count(zigzag(first - key));
    writer.uint32(checksum);
  }
  let lastTimeStep = 0;
  for (const { series, payload } of entries) {
    const source = known.get(series.first)!;
    const [previous, whole] = [source.previous, parseWhole(payload)];
    const timeStep = previous && whole ? whole.time - previous.time : Infinity;
    const isDifference = Math.abs(timeStep) <= MAX_TIME_STEP;
    writer.count(2 * source.index + Number(isDifference));
    if (isDifference) {
      writer.count(zigzag(timeStep - lastTimeStep));
      writeSteps(previous!.values, whole!.values);
      lastTimeStep = timeStep;
    } else writer.bytes(payload);
    source.previous = whole;
  }
  return writer.take();
}

function writeSteps(previous: StoredValues, values: StoredValues): void {
  const halfByteAt = (at: number): number => {
    const step = values.stepFrom(previous, at);
    if (step === undefined) return values.write(announced, at), OTHER_VALUE;
    if (zigzag(step) < LARGE_STEP) return zigzag(step);
    return announced.count(zigzag(step)), LARGE_STEP;
  };
  for (let at = 0; at < values.length; at += 2) {
    writer.byte(halfByteAt(at) | (at + 1 < values.length ? halfByteAt(at + 1) << 4 : 0));
  }
  announced.moveTo(writer);
}

export function decodeBlock(first: number, bytes: Uint8Array): BlockEntry[] {
  const reader = new ByteReader(bytes);
  const sources = Array.from({ length: reader.count() }, () => ({
    series: { first: first - unzigzag(reader.count()), checksum: reader.uint32() },
    /** The previous reading, which is parsed only once a difference needs it. */
    previous: undefined as Uint8Array | WholeReading | undefined,
  }));
  const ends: { series: SeriesKey; end: number }[] = [];
  const rows = new ByteWriter();
  for (let timeStep = 0; !reader.isAtEnd;) {
    const code = reader.count();
    const source = sources[code >> 1];
    if (code & 1) {
      if (source.previous instanceof Uint8Array) source.previous = parseWhole(source.previous);
      source.previous!.time += timeStep += unzigzag(reader.count());
      applySteps(reader, source.previous!, rows);
    } else rows.raw(source.previous = reader.bytes());
    ends.push({ series: source.series, end: rows.length });
  }
  const payloads = rows.take();
  return ends.map(({ series, end }, index) => ({ series, payload: payloads.subarray(ends[index - 1]?.end ?? 0, end) }));
}

/** Makes a reading's values into those of its successor, and writes that as a row. */
function applySteps(reader: ByteReader, { time, values }: WholeReading, row: ByteWriter): void {
  row.count(WHOLE_WITH_TIME);
  row.count(zigzag(time));
  const halfBytes = reader.bytes(values.length + 1 >> 1);
  for (let at = 0; at < values.length; at++) {
    const halfByte = halfBytes[at >> 1] >> 4 * (at & 1) & 15;
    if (halfByte === OTHER_VALUE) values.read(reader, at);
    else values.step(at, unzigzag(halfByte === LARGE_STEP ? reader.count() : halfByte));
    values.write(row, at);
  }
}
