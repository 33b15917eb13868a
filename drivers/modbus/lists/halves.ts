// Finds the rows that are the registers of one wider number, such as "Yield H" and "Yield L", and joins them.

import { distance } from "fastest-levenshtein";
import { memoized } from "../../../core/base/memo.ts";
import { fold } from "../../../core/input/lists/headings.ts";
import { registerCount } from "../protocol/register_codec.ts";
import { isBitTable } from "../protocol/request.ts";
import { type Entry, placeOf } from "./entries.ts";
import { readFactor } from "./notations.ts";
import { describeSeparately, otherBaseIn } from "./part_remarks.ts";
import { addressOf, type Places } from "./places.ts";
import type { Cells } from "./row.ts";
import { isCounterUnit, isNarrowUnit, unitNameOf } from "./units.ts";
import { readTable, readType } from "./vocabulary.ts";
import { continues, markersIn, type WordMarker } from "./word_markers.ts";

export interface SplitNumber {
  /** In the order of their addresses. */
  parts: Entry[];
  /** It is absent if the rows do not say which is the most significant. */
  isHighFirst?: boolean;
  /** Whether the rows cannot well be anything else, such as two limits. */
  isEvident: boolean;
  /** What the rows suggest that each register counts up to, if that is not 65536. */
  otherBase?: number;
}

/** The rows of a candidate, and the markers that they have in one column. */
interface Match {
  parts: Entry[];
  markers: Pick<WordMarker, "style" | "rank" | "isExplicit" | "isLast">[];
  isExact: boolean;
  /** Whether no two markers answer each other. */
  isGuess?: boolean;
}

const MAX_PARTS = 4;
/** No maker splits a number at fewer than two decimal digits. */
const MIN_WEIGHT = 100;
const LIMIT_WORDS =
  /limit|thresh|alarm|warn|fault|trip|cut|protect|set ?(point|ting)|level|band|tarif|rate\b|speed|pressure|temp|range|grenz|schwell|seuil|\bm(ax|in)\b|限|报警/i;
const NOT_BINARY_WORDS = /(?<!2 ?)byte|8[ -]?bit|bcd|fraction|(integer|decimal) part/i;
const FLAG_WORDS = /stat|alarm|fault|err|warn|flag|control|command|config|bit|event|mask|input|output/i;

/** `textColumns` are the indexes of the columns that may describe a row. */
export function findSplitNumbers(
  entries: readonly Entry[],
  places: Places,
  textColumns: readonly number[],
): SplitNumber[] {
  const markersOf = memoized(({ texts }: Entry) => textColumns.map((index) => markersIn(texts[index] ?? "")));
  const free = new Set(entries.filter((entry) => mayBePart(entry, places)));
  const positions = new Map(entries.map((entry, index) => [entry, index]));
  const follower = (entry: Entry): Entry | undefined => {
    const candidates = places.after(entry.cells, 1).filter((other) => free.has(other));
    return candidates.length === 1
      ? candidates[0]
      : candidates.find((other) => other === entries[positions.get(entry)! + 1]);
  };
  const exactMatch = (first: Entry): Match | undefined => {
    const matches = markersOf(first).flatMap((markers, column) =>
      markers.map((marker): Match => {
        const match = { parts: [first], markers: [marker], isExact: true };
        for (let next = follower(first); next !== undefined && match.parts.length <= MAX_PARTS; next = follower(next)) {
          const isAlike = ({ style, stem, rank }: WordMarker): boolean =>
            style === marker.style && stem === marker.stem && match.markers.every((other) => other.rank !== rank);
          const own = markersOf(next)[column].find(isAlike);
          // A column that has nothing but markers may as well give priorities.
          if (own === undefined || (marker.stem === "" && !marker.isExplicit && next.name !== first.name)) break;
          match.parts.push(next);
          match.markers.push(own);
        }
        return match;
      })
    );
    const worth = ({ markers }: Match): number => markers.length + (markers[0].isExplicit ? 0.5 : 0);
    return matches.filter(isWhole).sort((a, b) => worth(b) - worth(a))[0];
  };
  const continuedMatch = (first: Entry): Match | undefined => {
    const parts = [first];
    for (let next = follower(first); next && continues(next.name, first.name); next = follower(next)) parts.push(next);
    const isNumber = parts.length > 1 && parts.length <= MAX_PARTS;
    return isNumber ? { parts, markers: [], isExact: false, isGuess: true } : undefined;
  };
  const looseMatch = (first: Entry): Match | undefined => {
    const [adjacent, below] = [follower(first), entries[positions.get(first)! + 1]];
    const mayBeApart = free.has(below) && places.tableOf(below.cells) === places.tableOf(first.cells) &&
      addressOf(below.cells) > addressOf(first.cells);
    const second = adjacent ?? (mayBeApart ? below : undefined);
    if (second === undefined) return undefined;
    for (const [column, index] of textColumns.entries()) {
      const [own, other] = [markersOf(first)[column], markersOf(second)[column]];
      const markers = adjacent
        ? loosePair(own, other, first.texts[index], second.texts[index])
        : distantPair(own, other);
      if (markers !== undefined) return { parts: [first, second], markers, isExact: false };
    }
    if (adjacent === undefined) return undefined;
    const markers = isUnmarkedPair(first, second) ? [] : lonePair(first, second);
    return markers && { parts: [first, second], markers, isExact: false, isGuess: true };
  };
  const matches: Match[] = [];
  for (const matchAt of [exactMatch, continuedMatch, looseMatch]) {
    for (const entry of free) {
      const match = matchAt(entry);
      if (match === undefined || !haveOneQuantity(match.parts)) continue;
      for (const part of match.parts) free.delete(part);
      matches.push(match);
    }
  }
  const usualStyles = new Set(
    matches.filter((match) => isEvident(match, textColumns)).map(({ markers }) => markers[0].style),
  );
  return matches.filter((match) => isLikely(match, usualStyles)).map((match) => {
    const [first, second] = match.markers;
    const remarks = match.parts.flatMap((
      { texts, cells: { min = "0", max = "" } },
    ) => [...textColumns.map((index) => texts[index] ?? ""), `${min}-${max}`]);
    return {
      parts: match.parts,
      isHighFirst: first === undefined || first.style === "numbered" ? undefined : first.rank > second.rank,
      isEvident: isEvident(match, textColumns),
      otherBase: otherBaseIn(remarks),
    };
  }).sort((a, b) => a.parts[0].line - b.parts[0].line);
}

/** Makers give each half the type of one register, that of the whole number, or none. */
function mayBePart({ cells, givenKeys }: Entry, places: Places): boolean {
  const table = places.tableOf(cells);
  const otherKey = cells.bit ?? cells.mask ?? cells.byte ?? cells.count ?? cells.lastAddress ?? cells.secondAddress;
  if (otherKey !== undefined || givenKeys.name !== undefined || (table !== undefined && isBitTable(table))) {
    return false;
  }
  if (Number.isNaN(addressOf(cells)) || !hasType(cells)) return !Number.isNaN(addressOf(cells));
  const word = readType(cells.type!);
  if (word === undefined || word.bits !== undefined || !/^(u?int(16|32|64)|float32)$/.test(word.type ?? "int16")) {
    return false;
  }
  return !isWide(cells) || places.after(cells, 1).length + places.after(cells, -1).length > 0;
}

export function hasType({ type }: Cells): boolean {
  return type !== undefined && readTable(type) === undefined;
}

function isWide(cells: Cells): boolean {
  return registerCount({ type: readType(cells.type ?? "")?.type ?? "uint16" }) > 1;
}

/** Whether the markers go from one end of a number to the other. */
function isWhole({ markers }: Match): boolean {
  const ranks = markers.map(({ rank }) => rank);
  const isInOrder = [1, -1].some((step) =>
    ranks.every((rank, index) => index === 0 || (rank - ranks[index - 1]) * step > 0)
  );
  if (ranks.length < 2 || ranks.length > MAX_PARTS || !isInOrder) return false;
  const [{ style }, least, most] = [markers[0], Math.min(...ranks), Math.max(...ranks)];
  if (style === "numbered" || style === "bits") {
    return least <= Number(style === "numbered") && most - least === ranks.length - 1;
  }
  return style === "pairOfLetters" ? ranks.length === 4 : least === 0 && most === 2;
}

/** Markers whose stems differ by a slip, or one marker beside the bare stem. */
function loosePair(
  first: WordMarker[],
  second: WordMarker[],
  firstText = "",
  secondText = "",
): Match["markers"] | undefined {
  const isEnd = ({ style, rank, isExplicit }: WordMarker): boolean =>
    (style === "letter" || (isExplicit && style !== "bits")) && style !== "pairOfLetters" && rank !== 1;
  const [own, other] = [first.filter(isEnd), second.filter(isEnd)];
  for (const one of own) {
    const mate = other.find(({ rank, stem, isExplicit }) =>
      rank !== one.rank && ((isExplicit && one.isExplicit) || isSlipFor(stem, one.stem))
    );
    if (mate !== undefined) return [one, mate];
  }
  const opposite = (marker: WordMarker): WordMarker => ({ ...marker, rank: 2 - marker.rank });
  const asEnd = (marker: WordMarker): WordMarker | [] =>
    marker.style === "bits" && marker.rank < 2 ? { ...marker, rank: 2 * marker.rank } : isEnd(marker) ? marker : [];
  const [one, mate] = [[first, secondText] as const, [second, firstText] as const].map(([markers, bare]) =>
    markers.flatMap(asEnd).find(({ stem }) => stem !== "" && stem === fold(bare))
  );
  return one ? [one, opposite(one)] : mate && [opposite(mate), mate];
}

function isSlipFor(stem: string, other: string): boolean {
  return stem.length > 5 && stem.replace(/\D/g, "") === other.replace(/\D/g, "") && distance(stem, other) <= 2;
}

/** Rows whose registers are not next to each other must say outright that they are halves. */
function distantPair(first: WordMarker[], second: WordMarker[]): Match["markers"] | undefined {
  return first.flatMap((one) => second.map((mate) => [one, mate])).find((markers) =>
    markers.every(({ isExplicit, stem, style }) =>
      isExplicit && stem === markers[0].stem && style === markers[0].style
    ) &&
    isWhole({ parts: [], markers, isExact: false })
  );
}

/** The first row may have been renamed, so that only the second still says that it is a half. */
function lonePair(first: Entry, second: Entry): Match["markers"] | undefined {
  const unit = unitNameOf(first.cells);
  const marker = markersIn(second.name).find(({ style, rank, isExplicit, isLast }) =>
    rank !== 1 && isLast && ["letter", "significance", "spelt"].includes(style) &&
    (isExplicit || (style === "letter" && isCounterUnit(unit)))
  );
  const isLone = marker !== undefined && unit !== "" &&
    markersIn(first.name).every(({ style }) => style !== marker.style);
  return isLone ? [{ ...marker, rank: 2 - marker.rank }, marker] : undefined;
}

/** A name that was a merged cell is left on the first row, or is repeated. */
function isUnmarkedPair(first: Entry, second: Entry): boolean {
  const hasRoom = isWide(first.cells) || (!hasType(first.cells) && first.cells.unit !== undefined);
  const isRepeat = second.name === first.name && second.cells.description === first.cells.description;
  return hasRoom && first.name !== "" && (second.name === "" || isRepeat);
}

/** Rows in kWh and MWh, or with factors of their own, each mean something alone. */
function haveOneQuantity(parts: Entry[]): boolean {
  const differ = (cellOf: (cells: Cells) => unknown): boolean =>
    new Set(parts.map(({ cells }) => cellOf(cells)).filter(Boolean)).size > 1;
  const factorOf = ({ scale, divisor }: Cells): unknown =>
    readFactor(scale ?? divisor ?? "") === 1 ? undefined : scale ?? divisor;
  const hasWeights = mayHaveWeight(parts) &&
    (parts.every(({ cells }) => cells.scale) || parts.some(({ cells }) => readFactor(cells.scale ?? "") === 0x10000));
  return !differ(({ unit }) => unit && fold(unit.normalize("NFKC"))) && !differ(factorOf) && !hasWeights;
}

/** A large factor on only some of the rows may be what those count in, and not the scale of the whole. */
function mayHaveWeight(parts: readonly Entry[]): boolean {
  return new Set(parts.map(({ cells }) => readFactor(cells.scale ?? "")! >= MIN_WEIGHT)).size > 1;
}

function unitOf(parts: readonly Entry[]): string {
  return unitNameOf(merged(parts));
}

function mayBeLimits({ parts }: Match): boolean {
  return isNarrowUnit(unitOf(parts)) || parts.some(({ name }) => LIMIT_WORDS.test(name));
}

function isEvident(match: Match, textColumns: readonly number[]): boolean {
  const { parts, markers, isExact } = match;
  if (!isExact || markers[0].style === "numbered" || mayHaveWeight(parts)) return false;
  const remarks = parts.map(({ name, cells }) => `${name} ${cells.description ?? ""}`);
  if (remarks.some((remark) => NOT_BINARY_WORDS.test(remark))) return false;
  if (parts.some(({ cells }) => isWide(cells))) return true;
  const { isExplicit, style } = markers[0];
  if (textColumns.some((index) => describeSeparately(parts.map(({ texts }) => texts[index] ?? ""), isExplicit))) {
    return false;
  }
  return isExplicit ||
    (style !== "spelt" && isCounterUnit(unitOf(parts)) && !remarks.some((remark) => LIMIT_WORDS.test(remark)));
}

/** Lists are full of high and low limits, of three speeds, and of numbered status words. */
function isLikely(match: Match, usualStyles: ReadonlySet<string>): boolean {
  const { parts, markers: [first] } = match;
  if (first === undefined || first.isExplicit || parts.some(({ cells }) => isWide(cells))) return true;
  if (first.style === "numbered") {
    return unitOf(parts) !== "" || (parts.length % 2 === 0 && !FLAG_WORDS.test(parts[0].name));
  }
  if (parts.length === 3 || (first.style === "spelt" && !first.isLast)) return isCounterUnit(unitOf(parts));
  return first.style !== "spelt" || usualStyles.has("spelt") || !mayBeLimits(match);
}

/** Lists often fill a column in only one of the rows. */
function merged(parts: readonly Entry[]): Cells {
  const cells: Cells = {};
  for (
    const [key, cell] of parts.flatMap((part) => Object.entries(part.cells)) as [keyof Cells, string | undefined][]
  ) {
    const isNeutral = (key === "scale" || key === "divisor") && readFactor(cells[key] ?? "") === 1;
    if (cell !== undefined && (cells[key] === undefined || isNeutral)) cells[key] = cell;
  }
  return cells;
}

/** The row that takes the place of the parts. `isSigned` is what the list's ranges say of the number. */
export function joined({ parts, isHighFirst }: SplitNumber, isSigned: boolean, isMod10000: boolean): Entry {
  const [first, high] = [parts[0], isHighFirst === false ? parts.at(-1)! : parts[0]];
  const cells = merged(parts);
  const word = readType((parts.find(({ cells }) => isWide(cells)) ?? high).cells.type ?? "");
  const hasSign = word?.type ? word.type.startsWith("int") : word?.isSigned;
  const sign = hasSign || isSigned || (isMod10000 && parts.length > 2) ? "" : "u";
  const isApart = addressOf(parts[1].cells) !== addressOf(first.cells) + 1;
  const swapsBytes = /^(BADC|DCBA)$/i.test(cells.order ?? word?.order ?? "");
  const orders = swapsBytes ? ["DCBA", "BADC"] : ["CDAB", "ABCD"];
  return {
    ...first,
    name: nameOf(parts),
    lines: parts.map(({ line }) => line),
    cells: {
      ...cells,
      table: cells.table ?? readTable(cells.type ?? ""),
      type: word?.type === "float32" ? word.type : `${sign}int${16 * parts.length}${isMod10000 ? "m10k" : ""}`,
      signed: high.cells.signed,
      ...isHighFirst !== undefined && { order: orders[Number(isHighFirst)], wordSwap: undefined },
      ...isApart && { secondAddress: placeOf(parts[1].cells), writable: undefined },
      // These are about one register.
      ...{ registers: undefined, bits: undefined, noData: undefined, map: undefined, min: undefined, max: undefined },
    },
  };
}

function nameOf(parts: readonly Entry[]): string {
  const [first, second] = parts.map(({ name }) => markersIn(name));
  const shared = first.find(({ stem, style }) => second.some((other) => other.stem === stem && other.style === style));
  const named = parts.find(({ cells }) => cells.name !== undefined) ?? parts[0];
  const bare = parts.find(({ name }) => [...first, ...second].some(({ stem }) => stem === fold(name)));
  return shared?.rest || bare?.name || named.name;
}
