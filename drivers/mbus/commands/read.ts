import { alignColumns } from "../../../core/base/align_columns.ts";
import { UserError } from "../../../core/base/errors.ts";
import { ProgressBar } from "../../../core/base/progress_bar.ts";
import { counted, escapeControls, hex } from "../../../core/base/text.ts";
import { type Command, parseArguments, readArgument } from "../../../core/input/command.ts";
import { RemoteMeter } from "../meter.ts";
import { MissingValue } from "../protocol/codings.ts";
import { describeMeter, meterNumberOf, statusFault } from "../protocol/header.ts";
import { readingsOf } from "../protocol/readings.ts";
import type { MeterTelegram } from "../protocol/telegram.ts";
import { METER_ENTRIES } from "../schema.ts";
import { LINE_OPTIONS, withLine } from "./with_line.ts";

export const read: Command = async (args) => {
  const { options, flags, operands } = parseArguments(args, {
    options: [...LINE_OPTIONS, "reset-subcode"],
    flags: ["json", "frames", "progress"],
    operands: ["METER"],
  });
  const address = readArgument("METER", METER_ENTRIES.address, operands[0]);
  const resetSubcode = readArgument("--reset-subcode", METER_ENTRIES.resetSubcode, options["reset-subcode"]);
  const bar = new ProgressBar(flags.has("progress") || Deno.stderr.isTerminal());
  await withLine(options, async (line, timeoutMs) => {
    const meter = new RemoteMeter(line, { address, timeoutMs, resetSubcode }, new AbortController().signal);
    const showProgress = ({ length }: readonly MeterTelegram[]): boolean => (bar.say(`telegram ${length + 1}`), false);
    showProgress([]);
    const { telegrams, failure } = await meter.read(1, showProgress).finally(() => bar.clear());
    for (const { direction, bytes } of flags.has("frames") ? line.link.trace!.frames() : []) {
      console.error(`${direction === "sent" ? ">" : "<"} ${hex(bytes)}`);
    }
    if (telegrams.length > 0) console.log(flags.has("json") ? asJson(telegrams) : asTable(telegrams));
    const reason = failure?.reason ?? telegrams.find(({ fault }) => fault)?.fault;
    if (reason === undefined) return;
    const hint = failure?.kind === "silence" ? ' Check the baud rate and the wiring, or try "sluice mbus scan".' : "";
    throw new UserError(`Cannot read ${telegrams.length > 0 ? "the rest of " : ""}${operands[0]}: ${reason}.${hint}`);
  });
};

function asTable(telegrams: readonly MeterTelegram[]): string {
  const [{ identity, status }] = telegrams;
  const rows = readingsOf(telegrams).map(({ name, value, unit = "" }) => [
    name,
    escapeControls(value instanceof MissingValue ? `bad: ${value.reason}` : `${value} ${unit}`),
  ]);
  const makers = telegrams.flatMap(({ makersData }) =>
    makersData?.length ? `The maker's own data: ${hex(makersData)}` : []
  );
  const fault = statusFault(status);
  return [
    `Meter ${describeMeter(identity)}, ${counted(telegrams.length, "telegram")}, status ${status}${
      fault ? `: ${fault}` : ""
    }`,
    ...rows.length > 0 ? alignColumns(rows) : [],
    ...makers,
  ].join("\n");
}

function asJson(telegrams: readonly MeterTelegram[]): string {
  const [{ identity, status }] = telegrams;
  const points = readingsOf(telegrams).map(({ name, value, unit }) => [
    name,
    value instanceof MissingValue
      ? { value: null, reason: value.reason, unit }
      : { value: typeof value === "bigint" ? `${value}` : value, unit },
  ]);
  return JSON.stringify({ meterNumber: meterNumberOf(identity), status, points: Object.fromEntries(points) }, null, 2);
}
