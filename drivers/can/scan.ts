// The console's scan: it finds an adapter's bit rate, and whether the bus speaks FMS.

import { Refusal } from "../../core/base/errors.ts";
import { counted } from "../../core/base/text.ts";
import type { WithDraft } from "../../core/pipeline/devices/driver.ts";
import { runScanStep, type ScanResult } from "../../core/pipeline/devices/kit/scan.ts";
import type { Link } from "../../core/pipeline/link/link.ts";
import { channelsOf } from "./points.ts";
import { FMS_MESSAGES } from "./protocol/fms.ts";
import { BusSurvey } from "./protocol/survey.ts";
import { CanBus } from "./sources/bus.ts";
import { listenFor } from "./sources/listen.ts";

/** The likeliest come first. */
const BITRATES = [250, 500, 125, 1000, 100, 50, 20, 10].map((kbit) => kbit * 1000);
// Nearly every bus has a message that comes each second.
const LISTEN_MS = 1200;

export function scan(input: unknown, withDraft: WithDraft<unknown>): Promise<unknown> {
  const draftKeys = { profile: "fms", bitrate: BITRATES[0] };
  return runScanStep({ steps: BITRATES.length, draftKeys, probe }, input, withDraft).catch((error) => {
    if (!(error instanceof Refusal && error.kind === "conflict")) throw error;
    throw new Refusal(
      "conflict",
      "A device is using this adapter, and a scan would change its bit rate. Disable that device first.",
    );
  });
}

async function probe(step: number, _settings: unknown, link: Link): Promise<ScanResult[]> {
  // A wrong bit rate disturbs the bus, unless the adapter only listens.
  const bus = CanBus.on(link, { bitrate: BITRATES[step], listenOnly: true });
  const isInterface = link.address.kind === "interface";
  // An interface has one bit rate, and so has an adapter that a device is using.
  if (step > 0 && (isInterface || bus.settings.bitrate !== BITRATES[step])) return [];
  const survey = new BusSurvey(channelsOf(FMS_MESSAGES, []));
  const outage = await listenFor(bus, LISTEN_MS, (frame, nowMs) => survey.add(frame, nowMs));
  if (outage !== undefined) throw new Refusal("unavailable", `Cannot scan: ${outage}`);
  if (survey.seen.size === 0) return [];
  const isFms = survey.seen.values().some(({ watches }) => watches.length > 0);
  const place = isInterface ? link.address.name : `${BITRATES[step]} bit/s`;
  return [{
    label: `${isFms ? "FMS on " : ""}${place}, with ${counted(survey.seen.size, "identifier")}`,
    keys: { ...!isInterface && { bitrate: `${BITRATES[step]}` }, ...isFms && { profile: "fms" } },
  }];
}
