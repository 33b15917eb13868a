import * as v from "valibot";
import { isRecord } from "../../core/input/source.ts";
import type { DeviceConfig, Driver } from "../../core/pipeline/devices/driver.ts";
import { CHANNEL_PROTOCOL } from "../../core/pipeline/link/byte_channel.ts";
import { openLines } from "./client.ts";
import { openProfiled } from "./profiles/client.ts";
import { SERIAL_NUMBER_POINT } from "./profiles/profile.ts";
import { loadProfiled, profiledSchema, type ProfiledSettings, type TypedProfiled } from "./profiles/schema.ts";
import { isTemplate, linesSchema, type LinesSettings, loadLines, type TypedLines } from "./schema.ts";

type Settings = LinesSettings | ProfiledSettings;

/** DSMR 5 and VE.Direct both send this often. */
const USUAL_TELEGRAM_PERIOD_MS = 1000;

/**
 * A message for each line that a device sends, and a line for each message that is forwarded to it. With a profile, a
 * reading for each telegram instead.
 */
export const linesDriver: Driver<Settings, TypedLines | TypedProfiled> = {
  schema: v.lazy((entry) => isRecord(entry) && entry.profile !== undefined ? profiledSchema : linesSchema),
  load: (typed, context) => "metric" in typed ? loadLines(typed, context) : loadProfiled(typed, context),
  points: ({ specs }) => specs,
  findsPoints: hasProfile,
  serialNumberPoint: (settings) => hasProfile(settings) ? SERIAL_NUMBER_POINT : undefined,
  delivery(settings) {
    const { topic, qos, retain } = settings;
    return { topic: hasProfile(settings) || isTemplate(settings.topic) ? topic : undefined, qos, retain };
  },
  pollMs: (settings) => hasProfile(settings) ? settings.instrument.periodMs : settings.asking?.everyMs,
  expectedMessages(settings, { specs }) {
    if (!hasProfile(settings)) return [{ periodMs: settings.asking?.everyMs, specs }];
    const { instrument, profile } = settings;
    const usual = instrument.specs.filter(({ name }) => instrument.usualPoints.includes(name));
    const assumption = `a ${profile} device sends ${usual.length} points a second`;
    return [{ periodMs: USUAL_TELEGRAM_PERIOD_MS, specs: usual, assumption }];
  },
  // A device that only listens would take the answers of the others for its own lines.
  protocol: (settings) => !hasProfile(settings) && settings.asking ? "requests and their answers" : CHANNEL_PROTOCOL,
  hasEventReadings: (settings) => !hasProfile(settings),
  warnings: (devices) => devices.flatMap(baudWarning),
  open: (settings, context) => hasProfile(settings) ? openProfiled(settings, context) : openLines(settings, context),
};

function hasProfile(settings: Settings): settings is ProfiledSettings {
  return "instrument" in settings;
}

function baudWarning({ name, settings, address }: DeviceConfig<Settings>): [string, string][] {
  if (!hasProfile(settings) || address?.kind !== "port") return [];
  const [{ bauds, wiringAdvice }, { baud }] = [settings.instrument, address.serial];
  if (typeof baud !== "number" || bauds.includes(baud)) return [];
  return [[name, `the port ${address.name} has ${baud} baud. ${wiringAdvice}`]];
}
