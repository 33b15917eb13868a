// What the console asks for while a device is being added. The commands `scan` and `import` do the same on a terminal.

import * as v from "valibot";
import { messageOf, Refusal } from "../../core/base/errors.ts";
import { integer, text } from "../../core/input/fields.ts";
import { FileThreads } from "../../core/input/file_threads.ts";
import { withAnswer } from "../../core/input/lists/questions.ts";
import { isRecord } from "../../core/input/source.ts";
import { section } from "../../core/input/structure.ts";
import { validate } from "../../core/input/validate.ts";
import type { WithDraft } from "../../core/pipeline/devices/driver.ts";
import { runScanStep, type Scan } from "../../core/pipeline/devices/kit/scan.ts";
import type { Link } from "../../core/pipeline/link/link.ts";
import { Bus } from "./bus.ts";
import { LiveDevice, type LiveTrial } from "./import/live.ts";
import type { TrialPlan } from "./import/trial_plan.ts";
import type { ListCalls } from "./list_worker.ts";
import { LIST_ENTRIES, type RegisterListSettings } from "./lists/settings.ts";
import { LIST_LOADER } from "./load.ts";
import { orderField } from "./point_keys.ts";
import { PROFILE_NAMES } from "./profiles/built_in.ts";
import { METERS } from "./profiles/meters.ts";
import { recognise } from "./profiles/recognise.ts";
import { scopeOf } from "./protocol/failure.ts";
import { Unreadable } from "./protocol/register_codec.ts";
import { readRequest } from "./protocol/request.ts";
import { UNIT_ENTRIES } from "./schema.ts";
import type { ModbusSettings } from "./settings.ts";
import { Unit } from "./unit.ts";

interface FoundUnit {
  unitId: number;
  profile?: string;
}

// Each absent unit holds the running devices' polls up for the timeout, so a scan comes in short pieces.
const [MAX_SCANNED_UNITS, SCAN_TIMEOUT_MS] = [16, 150];
const [LAST_UNIT_ID, UNITS_IN_A_STEP] = [247, 4];
const MAX_ANSWERS = 200;
/** A draft has no points until these tools have found them. */
const ANY_POINTS = {
  profile: undefined,
  columns: undefined,
  values: undefined,
  halves: undefined,
  points: { any: { table: "holding", address: 0 } },
};

const scanInput = section({ from: integer(0, 255), count: integer(1, MAX_SCANNED_UNITS) });
const answer = section({
  ...LIST_ENTRIES,
  table: UNIT_ENTRIES.table,
  addressing: UNIT_ENTRIES.addressing,
  unitId: v.optional(integer(0, 255)),
  order: v.optional(orderField),
});
const surveyInput = section({
  name: text("the file's name", 255),
  base64: v.pipe(v.string(), v.base64()),
  answers: v.optional(v.pipe(v.array(answer), v.maxLength(MAX_ANSWERS)), []),
  /** The causes of the questions whose rows are to be left out. */
  passed: v.optional(v.pipe(v.array(v.string()), v.maxLength(MAX_ANSWERS)), []),
});

export function profiles(): { name: string; title: string }[] {
  return PROFILE_NAMES.map((name) => ({ name, title: METERS[name]?.title ?? "Any device with a SunSpec map" }));
}

const UNIT_SCAN: Scan<ModbusSettings> = {
  steps: Math.ceil(LAST_UNIT_ID / UNITS_IN_A_STEP),
  draftKeys: { ...ANY_POINTS, unitId: 1 },
  async probe(step, settings, link) {
    const from = 1 + step * UNITS_IN_A_STEP;
    const units = await findUnits(from, Math.min(UNITS_IN_A_STEP, LAST_UNIT_ID + 1 - from), settings, link);
    return units.map(({ unitId, profile }) => ({
      label: `unit ${unitId}${profile ? ` (${profile})` : ""}`,
      keys: { unitId: `${unitId}`, ...profile && { profile } },
    }));
  },
};

/** Takes a `step`, as every driver's scan does, or else a range of unit ids. */
export function scan(input: unknown, withDraft: WithDraft<ModbusSettings>): Promise<object> {
  if (isRecord(input) && "step" in input) return runScanStep(UNIT_SCAN, input, withDraft);
  const { from, count } = validate(scanInput, input, "input");
  return withDraft(UNIT_SCAN.draftKeys, (settings, link) => findUnits(from, count, settings, link));
}

async function findUnits(from: number, count: number, settings: ModbusSettings, link: Link): Promise<FoundUnit[]> {
  const found: FoundUnit[] = [];
  for (let unitId = from; unitId < Math.min(256, from + count); unitId++) {
    const unit = new Unit(Bus.on(link, settings), { ...settings, unitId, timeoutMs: SCAN_TIMEOUT_MS, retries: 0 });
    const probe = unit.prepare(readRequest(unitId, "holding", 0, 1));
    let failure = await unit.run(probe);
    if (failure?.kind === "badReply" || failure?.kind === "interrupted") failure = await unit.run(probe);
    if (failure?.kind === "notSent") throw new Refusal("unavailable", `The scan cannot go on: ${failure.reason}`);
    if (failure === undefined || scopeOf(failure) === "request") {
      found.push({ unitId, profile: await recognise(unit) });
    }
  }
  return found;
}

/** Resolves to the next question, with what the device reads under each answer, or else to the clean list. */
export async function survey(input: unknown, withDraft: WithDraft<ModbusSettings>): Promise<object> {
  const { name, base64, answers, passed } = validate(surveyInput, input, "input");
  const settings = (answers as RegisterListSettings[]).reduce(withAnswer, {});
  const threads = new FileThreads({ mayRefuse: true });
  const call = threads.callsOf<ListCalls>(LIST_LOADER.workerUrl);
  const step = await call("importStep", name, Uint8Array.fromBase64(base64), settings, passed)
    .finally(() => threads.stop());
  if (!("question" in step)) return step;
  return { question: step.question, ...step.plan && await liveValues(step.plan, withDraft) };
}

/** A device that is not connected yet is no reason not to ask. */
async function liveValues(
  plan: TrialPlan,
  withDraft: WithDraft<ModbusSettings>,
): Promise<{ live?: object; liveFailure?: string }> {
  const shown = (value: LiveTrial["values"][0][0]): string | null =>
    value === undefined || value instanceof Unreadable
      ? null
      : typeof value === "number"
      ? `${Number(value.toPrecision(7))}`
      : `${value}`;
  try {
    const trial = await withDraft(
      ANY_POINTS,
      (device, link) => new LiveDevice(new Unit(Bus.on(link, device), device)).try(plan),
    );
    return { live: trial && { ...trial, values: trial.values.map((column) => column.map(shown)) } };
  } catch (error) {
    return { liveFailure: messageOf(error) };
  }
}
