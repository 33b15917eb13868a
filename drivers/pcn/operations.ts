// The counter's commands under the manual's names, as the command line and the API offer them.

import { epochNowMs, isClockSet } from "../../core/base/clock.ts";
import { choice, type Field, field, flag, integer, Objection } from "../../core/input/fields.ts";
import type { PcnClient } from "./client.ts";
import { type CommandName, INPUT_FUNCTIONS } from "./protocol/protocol.ts";

export interface PcnOperation<Value = unknown> {
  summary: string;
  value?: { name: string; schema: Field<Value> };
  /** What it puts at risk. It then runs only if it is confirmed. */
  risk?: string;
  run(client: PcnClient, value: Value): Promise<object | void>;
}

export const UPLOADS = { updateI: "imgserver", updateF: "fpga" } as const;
export const UPLOAD_RISK = "A wrong file can leave the counter unusable";

function withValue<Value>(
  summary: string,
  name: string,
  schema: Field<Value>,
  run: PcnOperation<Value>["run"],
): PcnOperation {
  return { summary, value: { name, schema }, run };
}

const dateTime = field('"now", or a local time such as 2026-05-21T15:39', (text) => {
  if (/^now$/i.test(text)) {
    return isClockSet() ? new Date(epochNowMs()) : new Objection("this machine's clock is not set", "give the time");
  }
  const [, year, month, day, hour, minute] =
    /^(\d{4})-(\d\d)-(\d\d)[T ]([01]\d|2[0-3]):([0-5]\d)$/.exec(text)?.map(Number) ?? [];
  const time = new Date(year, month - 1, day, hour, minute);
  return time.getFullYear() === year && time.getMonth() === month - 1 ? time : undefined;
});
const inputFunction = choice(INPUT_FUNCTIONS, Object.fromEntries(INPUT_FUNCTIONS.entries()));

const version = (what: string, part: Parameters<PcnClient["readVersion"]>[0]): PcnOperation => ({
  summary: `Read the version of ${what}.`,
  run: async (client) => ({ version: await client.readVersion(part) }),
});
const setInput = (input: 0 | 1): PcnOperation =>
  withValue(
    `Choose what input ${input} does: ${INPUT_FUNCTIONS.join(", ")}.`,
    "FUNCTION",
    inputFunction,
    (client, use) => client.setInputFunction(input, use),
  );
const testInput = (input: 0 | 1): PcnOperation => ({
  summary: `Read the level of input ${input}.`,
  run: async (client) => ({ high: await client.isInputHigh(input) }),
});

/** All but the three that move a file. */
export const OPERATIONS: Record<Exclude<CommandName, "rdsave" | keyof typeof UPLOADS>, PcnOperation> = {
  gcounters: { summary: "Read the running totals.", run: (client) => client.readCounters() },
  reset: { summary: "Set the totals to zero.", run: (client) => client.resetCounters() },
  enable_pc: withValue(
    "Start or stop counting.",
    "on|off",
    flag(),
    async (client, isOn) => ({ reply: await client.setCounting(isOn) ?? null }),
  ),
  gdoorstatus: { summary: "Read the door's state.", run: async (client) => ({ open: await client.isDoorOpen() }) },
  testin0: testInput(0),
  testin1: testInput(1),
  input0: setInput(0),
  input1: setInput(1),
  diagnostic_en: withValue(
    "Switch the diagnostics on or off.",
    "on|off",
    flag(),
    (client, isOn) => client.setDiagnostics(isOn),
  ),
  pcn1001_status: { summary: "Read the sensors' health.", run: (client) => client.readStatus() },
  sled: withValue(
    "Set the brightness of the lights.",
    "0-255",
    integer(0, 255),
    (client, level) => client.setLedIntensity(level),
  ),
  gdatetime: { summary: "Read the clock.", run: (client) => client.readDateTime() },
  sdatetime: withValue("Set the clock.", "TIME|now", dateTime, (client, time) => client.setDateTime(time)),
  version: version("the counting program, imgserver", "imgserver"),
  fw_version: version("the FPGA's firmware", "fpga"),
  ker_version: version("the kernel", "kernel"),
  sys_version: version("the operating system", "system"),
  disconnect: { summary: "End the connection.", run: (client) => client.disconnect() },
  reboot: {
    summary: "Restart the counter.",
    risk: "Nobody is counted while it restarts",
    run: (client) => client.reboot(),
  },
  restore: {
    summary: "Restore the factory settings.",
    risk: "The counter loses its settings, perhaps its address too",
    run: (client) => client.restoreFactorySettings(),
  },
};
