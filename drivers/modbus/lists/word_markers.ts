// The words by which makers mark a row as one register of a wider number.

import { fold } from "../../../core/input/lists/headings.ts";

export interface WordMarker {
  /** The rows of one number have markers of one style. */
  style: string;
  /** It is higher for a more significant register, or for a later one if the style is "numbered". */
  rank: number;
  /** The text without the marker, folded. */
  stem: string;
  /** The same as it is written, for a name. */
  rest: string;
  /** Whether the text speaks of words or bits, so that it cannot mean a high and a low limit. */
  isExplicit: boolean;
  /** Whether no word follows it, as one would an adjective. */
  isLast: boolean;
}

/** By style, the words for each register, from the least significant. */
const STYLES = {
  letter: ["l lo", "m mi", "h hi"],
  pairOfLetters: ["ll", "lh", "hl", "hh"],
  significance: [
    "lsw lsb lsr lw ls lword loword lowword lowreg least",
    "",
    "msw msb msr hw ms hword hiword highword highreg most",
  ],
  spelt: [
    "low lower bottom niedrig niederwertig niederwertiges unteres laag bas faible bajo baja basso bassa baixo младшее младший младшая мл 低",
    "mid middle medium mittel 中",
    "high higher upper top hoch höherwertig höherwertiges oberes hoog haut fort alto alta старшее старший старшая ст 高",
  ],
};
const MARKERS = new Map(
  Object.entries(STYLES).flatMap(([style, ranks]) =>
    ranks.flatMap((words, rank) => words.split(" ").map((word) => [word, { style, rank }] as const))
  ),
);
/** A word ends where the case or the script changes, as in PowerHi and Ppv5H. */
const TOKEN = /[高中低]|\p{Lu}+(?!\p{Ll})|\p{Lu}?\p{Ll}+/gu;
const PART_NOUN =
  /^[\s_.-]*((order|significant)[\s_-]*)?(words?|wort|half|part|reg(ister)?|(16|2)[\s_-]?(bits?|bytes|位)|слово|字(?!节)|位)(?!\p{Ll})/iu;
const PART_NOUN_BEFORE = /(word|mot|poids|mot de poids|palabra|parte|parola)[\s_-]*$/i;
const GLUED = /(?<=\p{L}{3})(high|low|hi|lo|msw|lsw|msb|lsb|h|l)$/iu;
const BIT_RANGE = /(?:bits?|b)?[\s_]*(?<!\d)(\d\d?)\s?(?:[-~:_]|\.\.+|to)\s?(?:bit|b)?(\d\d?)(?!\d)/i;
const NUMBERED =
  /(?<![a-z])(?:(?:word|wort|reg(?:ister)?|part|w)[\s_#]*([0-4])|([1-4]) ?(?:of|\/) ?[2-4]|([1-4])(?:st|nd|rd|th) (?:word|reg(?:ister)?|part|half))(?![\p{L}\d])/iu;
/** What a register counts in, as in "Energy x65536" and "Energy x1". */
const WEIGHT = /(?<!\p{Ll})[x×*] ?(1|10{3,4}|65536|2\^(?:0|16|32|48)|4294967296)(?![.,]?\d|\^)/u;
const WEIGHT_RANKS: Record<string, number> = { "1": 0, "2^0": 0, "2^32": 2, "4294967296": 2, "2^48": 3 };
const CONTINUED = /(?<!\p{L})(cont(inued|inuation|['’]?d)?|forts(etzung)?|suite|продолжение)(?!\p{L})|续/iu;
const MAX_MARKED_CHARACTERS = 200;

/** Whether a row's name says only that it continues the row with the other name, as "Energy (cont.)" does. */
export function continues(name: string, other: string): boolean {
  return CONTINUED.test(name) && !CONTINUED.test(other) &&
    ["", fold(other)].includes(fold(name.replace(CONTINUED, "")));
}

/** Every way in which the text can be taken for a stem and a marker. */
export function markersIn(cell: string): WordMarker[] {
  if (cell.length > MAX_MARKED_CHARACTERS) return [];
  const text = cell.normalize().replace(/[！-～]/g, (fullWidth) => fullWidth.normalize("NFKC"));
  const markers: WordMarker[] = [];
  const add = (style: string, rank: number, start: number, end: number, isExplicit: boolean): void => {
    const rest = `${text.slice(0, start)}${text.slice(end)}`.replace(/[([]\s*[)\]]/, "")
      .replace(/([\s_.-])[\s_.-]+/, "$1").replace(/^[\s_.:,-]+|[\s_.:,-]+$/g, "");
    markers.push({ style, rank, stem: fold(rest), rest, isExplicit, isLast: !/^[^([]*\p{L}/u.test(text.slice(end)) });
  };
  const glued = GLUED.exec(text);
  for (const { 0: word, index } of [...text.matchAll(TOKEN), ...glued ? [glued] : []]) {
    const marker = MARKERS.get(word.toLowerCase());
    if (marker === undefined) continue;
    const end = index + word.length;
    const [before, after] = [
      PART_NOUN_BEFORE.exec(text.slice(0, index))?.[0] ?? "",
      PART_NOUN.exec(text.slice(end))?.[0] ?? "",
    ];
    const isExplicit = marker.style === "significance" || before + after !== "";
    add(marker.style, marker.rank, index - before.length, end + after.length, isExplicit);
  }
  const range = BIT_RANGE.exec(text);
  const firstBit = range === null ? NaN : Math.min(+range[1], +range[2]);
  if (firstBit % 16 === 0 && Math.abs(+range![1] - +range![2]) === 15) {
    add("bits", firstBit / 16, range!.index, range!.index + range![0].length, true);
  }
  const weight = WEIGHT.exec(text.replaceAll("X", "x"));
  if (weight !== null) add("bits", WEIGHT_RANKS[weight[1]] ?? 1, weight.index, weight.index + weight[0].length, true);
  const numbered = NUMBERED.exec(text);
  if (numbered !== null) {
    add(
      "numbered",
      Number(numbered[1] ?? numbered[2] ?? numbered[3]),
      numbered.index,
      numbered.index + numbered[0].length,
      false,
    );
  }
  return markers;
}
