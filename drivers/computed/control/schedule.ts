// The text of `during`, such as "Mon-Fri 08:00-18:00, Sat 09:00-13:00". It reads no clock.

import { quote } from "../../../core/base/text.ts";
import { Mistake } from "../syntax.ts";

/** From the first to the last, which may lie before it, as in Nov-Mar. */
type Range = readonly [first: number, last: number];

/** An empty list leaves nothing out. */
interface Entry {
  /** From 0 for Sunday. */
  weekdays: Range[];
  /** From 0 for January. */
  months: Range[];
  /** As days since 1970. */
  dates: Range[];
  /** As milliseconds since midnight, up to but not including the second. One that ends first runs over midnight. */
  times: Range[];
}

export type Timetable = readonly Entry[];

const DAY_MS = 86_400_000;
const WEEKDAYS = "sunday monday tuesday wednesday thursday friday saturday".split(" ");
const MONTHS = "january february march april may june july august september october november december".split(" ");
const [TIME, DATE] = [String.raw`\d\d?:\d\d(?::\d\d)?`, String.raw`\d{4}-\d\d-\d\d`];
const TIMES = new RegExp(`^(${TIME})-(${TIME})$`);
const DATES = new RegExp(`^(${DATE})(?:-(${DATE}))?$`);
const EXAMPLE = "write it like 'Mon-Fri 08:00-18:00, Sat 09:00-13:00', 'Nov-Mar 16:00-19:00' or '2027-12-24'";

/** Throws a Mistake. */
export function parseSchedule(text: string): Timetable {
  const entries: Entry[] = [];
  for (const part of text.replace(/\s*(?:[-\u2013\u2014]|\bto\b)\s*/gi, "-").split(";")) {
    let entry: Entry | undefined;
    const ranges = part.split(/[\s,]+/).filter(Boolean).map(rangeOf);
    if (ranges[0]?.[0] === "times" && ranges.some(([kind]) => kind !== "times")) {
      throw new Mistake(`${quote(part.trim())} has times before its days`, "put the days first, and ; between entries");
    }
    for (const [kind, range] of ranges) {
      // Days that follow times begin the next entry. So do dates beside weekdays or months, which do not narrow them.
      const isNext = entry !== undefined && kind !== "times" &&
        (entry.times.length > 0 || (kind === "dates") !== (entry.dates.length > 0));
      // Entries with no times between them share those that follow.
      const times: Range[] = entry?.times.length === 0 ? entry.times : [];
      if (entry === undefined || isNext) entries.push(entry = { weekdays: [], months: [], dates: [], times });
      entry[kind].push(range);
    }
  }
  if (entries.length === 0) throw new Mistake("the schedule is empty", EXAMPLE);
  return entries;
}

/** `wallMs` is local time. A time that runs over midnight belongs to the day on which it begins. */
export function isDuring(schedule: Timetable, wallMs: number): boolean {
  const day = Math.floor(wallMs / DAY_MS);
  const timeMs = wallMs - day * DAY_MS;
  return schedule.some((entry) =>
    entry.times.length === 0
      ? isOn(entry, day)
      : entry.times.some(([fromMs, toMs]) =>
        fromMs < toMs
          ? timeMs >= fromMs && timeMs < toMs && isOn(entry, day)
          : (timeMs >= fromMs && isOn(entry, day)) || (timeMs < toMs && isOn(entry, day - 1))
      )
  );
}

function isOn({ weekdays, months, dates }: Entry, day: number): boolean {
  const date = new Date(day * DAY_MS);
  const holds = (ranges: readonly Range[], value: number): boolean =>
    ranges.length === 0 ||
    ranges.some(([first, last]) => first <= last ? value >= first && value <= last : value >= first || value <= last);
  return holds(weekdays, date.getUTCDay()) && holds(months, date.getUTCMonth()) && holds(dates, day);
}

function rangeOf(word: string): [keyof Entry, Range] {
  const [, from, to] = TIMES.exec(word) ?? [];
  if (from !== undefined) return ["times", timesOf(from, to, word)];
  const [, firstDate, lastDate = firstDate] = DATES.exec(word) ?? [];
  if (firstDate !== undefined) {
    if (lastDate < firstDate) throw new Mistake(`${quote(word)} ends before it begins`, "exchange the dates");
    return ["dates", [dayOf(firstDate), dayOf(lastDate)]];
  }
  const [first, last = first, ...rest] = word.toLowerCase().split("-");
  for (const [kind, names] of [["weekdays", WEEKDAYS], ["months", MONTHS]] as const) {
    const indexes = [first, last].map((typed) =>
      typed.length < 3 ? -1 : names.findIndex((name) => name.startsWith(typed))
    );
    if (rest.length === 0 && !indexes.includes(-1)) return [kind, [indexes[0], indexes[1]]];
  }
  throw new Mistake(`${quote(word)} is no day, month, date or range of times`, EXAMPLE);
}

function timesOf(from: string, to: string, word: string): Range {
  const [fromMs, toMs] = [from, to].map((time) => {
    const [hours, minutes, seconds = 0] = time.split(":").map(Number);
    const timeMs = 1000 * (3600 * hours + 60 * minutes + seconds);
    if (minutes < 60 && seconds < 60 && timeMs <= DAY_MS) return timeMs;
    throw new Mistake(`there is no time ${quote(time)}`, "write one from 00:00 to 24:00");
  });
  if (fromMs !== toMs && fromMs < DAY_MS) return [fromMs, toMs];
  throw new Mistake(`${quote(word)} could be no time or all day`, "write 00:00-24:00, or leave the times out");
}

function dayOf(date: string): number {
  const epochMs = Date.parse(date);
  if (!Number.isNaN(epochMs) && new Date(epochMs).toISOString().startsWith(date)) return epochMs / DAY_MS;
  throw new Mistake(`there is no date ${quote(date)}`, "write the year, the month and the day, as in 2027-12-24");
}
