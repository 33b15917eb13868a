// Numbers and times as people read them. Times are in the gateway's zone, so that they agree with its intervals.

/** A unit that a quantity can be typed in, and how many of the smallest it has. */
export type ScaleUnit = readonly [name: string, factor: number];

export const TIME_UNITS: readonly ScaleUnit[] = [["ms", 1], ["s", 1000], ["min", 60_000], ["h", 3_600_000], [
  "days",
  86_400_000,
]];
export const SIZE_UNITS: readonly ScaleUnit[] = [["bytes", 1], ["KiB", 2 ** 10], ["MiB", 2 ** 20], ["GiB", 2 ** 30]];

export function unitsOfKey(key: string): readonly ScaleUnit[] | undefined {
  return /Ms$/.test(key) ? TIME_UNITS : /^(max|keepFree|maxPacket)Bytes$/.test(key) ? SIZE_UNITS : undefined;
}

/** The largest unit in which the amount is whole. */
export function wholeUnitOf(amount: number, units: readonly ScaleUnit[]): ScaleUnit {
  return units.findLast(([, factor]) => amount >= factor && amount % factor === 0) ?? units[0];
}

export function formatQuantity(amount: number, units: readonly ScaleUnit[]): string {
  const [name, factor] = wholeUnitOf(amount, units);
  return `${amount / factor} ${amount === factor ? name.replace(/(?<=day|byte)s$/, "") : name}`;
}

/** Takes a decimal point or a decimal comma. It gives nothing for "1,000", which could be either. */
export function plainNumber(typed: string): string | undefined {
  const text = typed.trim().replace(/^[\u2212\u2013]/, "-").replace(/^\+/, "");
  if (!/^-?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i.test(text) || /^-?[1-9]\d{0,2},\d{3}$/.test(text)) return undefined;
  return text.replace(",", ".").replace(/^(-?)0*(?=\d)/, "$1").replace(/^(-?)\./, "$10.").replace(/\.(?!\d)/, "");
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/** Data on a link is sold in powers of ten. */
export function formatBytes(bytes: number): string {
  const [name, factor] = ([["GB", 1e9], ["MB", 1e6], ["kB", 1e3]] as const).find(([, size]) => bytes >= size) ??
    ["bytes", 1];
  return `${Number((bytes / factor).toPrecision(3))} ${name}`;
}

export function formatDuration(lengthMs: number): string {
  const [seconds, minutes, hours] = [1000, 60_000, 3_600_000].map((unitMs) => Math.floor(lengthMs / unitMs));
  if (lengthMs > 0 && seconds === 0) return "under 1 s";
  if (minutes < 60) return minutes === 0 ? `${seconds} s` : `${minutes} min${seconds % 60 ? ` ${seconds % 60} s` : ""}`;
  return hours < 24 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} d ${hours % 24} h`;
}

export function formatValue(value: number | boolean | string | null, unit?: string): string {
  return value === null ? "no value" : `${value}${unit ? ` ${unit}` : ""}`;
}

const formats = new Map<string, Intl.DateTimeFormat>();

/** Such as "2027-01-31 08:15:00". */
export function formatDateTime(epochMs: number, timeZone: string): string {
  // Swedish has the order of ISO 8601.
  const format = formats.get(timeZone) ??
    new Intl.DateTimeFormat("sv", { dateStyle: "short", timeStyle: "medium", timeZone });
  formats.set(timeZone, format);
  return format.format(epochMs);
}

/** Leaves the date out if it is that of `nowMs`. */
export function formatMoment(epochMs: number, nowMs: number, timeZone: string): string {
  const [text, now] = [epochMs, nowMs].map((time) => formatDateTime(time, timeZone));
  return text.slice(0, 10) === now.slice(0, 10) ? text.slice(11) : text;
}

/** The epoch time at which a day begins in the zone. Months are from 1, and any of the numbers may overflow. */
export function startOfDay(year: number, month: number, day: number, timeZone: string): number {
  const wallMs = Date.UTC(year, month - 1, day);
  const offsetAt = (epochMs: number): number =>
    Date.parse(`${formatDateTime(epochMs, timeZone).replace(" ", "T")}Z`) - epochMs;
  const DAY_MS = 86_400_000;
  // Where the clocks change at midnight, the day begins at the first of the two times that is within it.
  const starts = [wallMs - DAY_MS, wallMs + DAY_MS].map((nearMs) => wallMs - offsetAt(nearMs));
  return Math.min(...starts.filter((startMs) => startMs + offsetAt(startMs) >= wallMs));
}
