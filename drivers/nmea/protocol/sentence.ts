// One sentence of NMEA 0183, from any talker.

/** What sentences can say. Each says some of it. */
export interface FixReport {
  /** Milliseconds since midnight, UTC. */
  timeOfDayMs?: number;
  /** Epoch time of that midnight. */
  dateMs?: number;
  /** Only from the sentences that carry a position. */
  hasFix?: boolean;
  latitude?: number;
  longitude?: number;
  /** Metres above mean sea level. */
  altitude?: number;
  /** Metres a second. */
  speed?: number;
  heading?: number;
  satellites?: number;
  /** 1 none, 2 without altitude, 3 with. */
  mode?: number;
  fixQuality?: number;
  hdop?: number;
  vdop?: number;
  pdop?: number;
}

export interface Sentence {
  /** The talker and the type, such as GPGGA. */
  address: string;
  report: FixReport;
}

export type SentenceFault = "badChecksum" | "noChecksum" | "malformed" | "ignored";

const METRES_PER_SECOND_PER_KNOT = 1852 / 3600;
// Not valid, entered by hand, and simulated. Dead reckoning counts, since it is all that there is in a tunnel.
const QUALITIES_WITHOUT_FIX = [0, 7, 8];
const MODES_WITHOUT_FIX = /^[NMS]+$/;

class Malformed extends Error {}

function check(isValid: boolean): void {
  if (!isValid) throw new Malformed();
}

function decimal(field: string | undefined, min = 0, max = 1e6): number | undefined {
  if (!field) return undefined;
  const value = Number(field);
  check(/^[+-]?(\d+(\.\d*)?|\.\d+)$/.test(field) && value >= min && value <= max);
  return value;
}

function whole(field: string | undefined, min: number, max: number): number | undefined {
  check(!field?.includes("."));
  return decimal(field, min, max);
}

function timeOfDayMs(field: string): number | undefined {
  if (!field) return undefined;
  const match = /^([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)$/.exec(field);
  check(match !== null);
  const [hours, minutes, seconds] = match!.slice(1).map(Number);
  return Math.round(((hours * 60 + minutes) * 60 + seconds) * 1000);
}

/** Receivers with no date yet send zeros, which is no reason to refuse the rest. */
function dateMs(year: number, month: number, day: number): number | undefined {
  const date = new Date(Date.UTC(year, month - 1, day));
  return year >= 1980 && date.getUTCMonth() === month - 1 && date.getUTCDate() === day ? date.getTime() : undefined;
}

function shortDateMs(field: string): number | undefined {
  const [day, month, year] = /^(\d\d)(\d\d)(\d\d)$/.exec(field)?.slice(1).map(Number) ?? [];
  return dateMs(year + (year < 80 ? 2000 : 1900), month, day);
}

function degrees(field: string, hemisphere: string, [positive, negative]: string, max: number): number {
  const match = /^(\d{0,3})([0-5]\d(?:\.\d*)?)$/.exec(field);
  check(match !== null && (hemisphere === positive || hemisphere === negative));
  const value = Number(match![1]) + Number(match![2]) / 60;
  check(value <= max);
  return hemisphere === negative ? 0 - value : value;
}

/** Without a fix, receivers repeat their last position or send zeros. */
function place(isValid: boolean, [latitude, northSouth, longitude, eastWest]: string[]): FixReport {
  if (!isValid || latitude === "" || longitude === "") return { hasFix: false };
  return {
    hasFix: true,
    latitude: degrees(latitude, northSouth, "NS", 90),
    longitude: degrees(longitude, eastWest, "EW", 180),
  };
}

function motion(knots: string, track: string): FixReport {
  const [speed, heading] = [decimal(knots), decimal(track, 0, 360)];
  return { speed: speed && speed * METRES_PER_SECOND_PER_KNOT, heading: heading && heading % 360 };
}

/** The fields that GGA and GNS share. */
function survey(isValid: boolean, fields: string[]): FixReport {
  return {
    timeOfDayMs: timeOfDayMs(fields[1]),
    ...place(isValid, fields.slice(2)),
    satellites: whole(fields[7], 0, 999),
    hdop: decimal(fields[8]) || undefined,
    altitude: decimal(fields[9], -1e5),
  };
}

const TYPES: Record<string, { minFields: number; read(fields: string[]): FixReport }> = {
  GGA: {
    minFields: 11,
    read(fields: string[]): FixReport {
      const fixQuality = whole(fields[6], 0, 9) ?? 0;
      return { ...survey(!QUALITIES_WITHOUT_FIX.includes(fixQuality), fields), fixQuality };
    },
  },
  GNS: { minFields: 10, read: (fields) => survey(fields[6] !== "" && !MODES_WITHOUT_FIX.test(fields[6]), fields) },
  RMC: {
    minFields: 10,
    read: (fields) => ({
      timeOfDayMs: timeOfDayMs(fields[1]),
      ...place(fields[2] === "A" && !MODES_WITHOUT_FIX.test(fields[12] ?? ""), fields.slice(3)),
      ...motion(fields[7], fields[8]),
      dateMs: shortDateMs(fields[9]),
    }),
  },
  GLL: {
    minFields: 7,
    read: (fields) => ({
      ...place(fields[6] === "A" && !MODES_WITHOUT_FIX.test(fields[7] ?? ""), fields.slice(1)),
      timeOfDayMs: timeOfDayMs(fields[5]),
    }),
  },
  VTG: { minFields: 9, read: (fields) => MODES_WITHOUT_FIX.test(fields[9] ?? "") ? {} : motion(fields[5], fields[1]) },
  GSA: {
    minFields: 18,
    read: (fields) => ({
      mode: whole(fields[2], 1, 3),
      pdop: decimal(fields[15]) || undefined,
      hdop: decimal(fields[16]) || undefined,
      vdop: decimal(fields[17]) || undefined,
    }),
  },
  ZDA: {
    minFields: 5,
    read: (fields) => ({
      timeOfDayMs: timeOfDayMs(fields[1]),
      dateMs: dateMs(Number(fields[4]), Number(fields[3]), Number(fields[2])),
    }),
  },
};

/** What comes before the line's last "$" is passed over: noise, or the binary messages that receivers mix in. */
export function parseSentence(line: string, requireChecksum = true): Sentence | SentenceFault {
  const start = line.lastIndexOf("$");
  const [, content, checksum] = /^\$([ -)+-~]+)(?:\*([\da-f]{2}) *)?$/i.exec(line.slice(start)) ?? [];
  if (content === undefined) return "malformed";
  if (checksum === undefined && requireChecksum) return "noChecksum";
  let sum = 0;
  for (let index = 0; index < content.length; index++) sum ^= content.charCodeAt(index);
  if (checksum !== undefined && sum !== parseInt(checksum, 16)) return "badChecksum";
  const fields = content.split(",");
  const [address] = fields;
  // A P starts a maker's own sentence, and Garmin's PGRMC is no RMC.
  const type = /^[A-OQ-Z][A-Z\d][A-Z]{3}$/.test(address) ? TYPES[address.slice(2)] : undefined;
  if (type === undefined) return "ignored";
  try {
    check(fields.length >= type.minFields);
    return { address, report: type.read(fields) };
  } catch (error) {
    if (error instanceof Malformed) return "malformed";
    throw error;
  }
}
