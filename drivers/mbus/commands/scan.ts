import { UserError } from "../../../core/base/errors.ts";
import { ProgressBar } from "../../../core/base/progress_bar.ts";
import { counted } from "../../../core/base/text.ts";
import { type Command, parseArguments, readArgument, UsageError } from "../../../core/input/command.ts";
import { numberList } from "../../../core/input/fields.ts";
import { formatMeterAddress, NUMBER_DIGITS } from "../protocol/addresses.ts";
import { LAST_PRIMARY_ADDRESS } from "../protocol/frames.ts";
import { describeMeter } from "../protocol/header.ts";
import { type FoundMeter, probeAddress, requireQuietLine, searchNumbers } from "../search.ts";
import { LINE_OPTIONS, withLine } from "./with_line.ts";

export const scan: Command = async (args) => {
  const { options, flags } = parseArguments(args, {
    options: [...LINE_OPTIONS, "addresses"],
    flags: ["numbers", "progress"],
  });
  if (flags.has("numbers") && options.addresses) throw new UsageError("--addresses does not go with --numbers.");
  const addressList = numberList("addresses", LAST_PRIMARY_ADDRESS);
  const addresses = readArgument("--addresses", addressList, options.addresses ?? `0-${LAST_PRIMARY_ADDRESS}`);
  const bar = new ProgressBar(flags.has("progress") || Deno.stderr.isTerminal());
  const results: FoundMeter[] = [];
  const report = (found: FoundMeter | undefined): void => {
    if (found === undefined) return;
    results.push(found);
    bar.clear();
    console.log(describe(found));
  };
  await withLine(options, async (line, timeoutMs) => {
    await requireQuietLine(line, timeoutMs);
    if (flags.has("numbers")) {
      const showProgress = (digits: string): void =>
        bar.show(Number(`0.${digits}`), `number ${digits.padEnd(NUMBER_DIGITS, "?")}`);
      for await (const found of searchNumbers(line, timeoutMs, showProgress)) report(found);
      return;
    }
    for (const [index, address] of addresses.entries()) {
      bar.show((index + 1) / addresses.length, `address ${address}`);
      report(await probeAddress(line, address, timeoutMs));
    }
  }).finally(() => bar.clear());
  if (results.length === 0) {
    throw new UserError(
      "No meter answered. Check the baud rate and the wiring, or try a longer --timeout or --numbers.",
    );
  }
  const meters = results.filter((found) => "identity" in found).length;
  const hint = meters < results.length && !flags.has("numbers") ? " To tell the others apart, use --numbers." : "";
  console.log(`Found ${counted(meters, "meter")}.${hint}`);
};

function describe(found: FoundMeter): string {
  const place = `address ${formatMeterAddress(found.address)}`;
  if ("fault" in found) return `${place}: ${found.fault.reason}`;
  return `${typeof found.address === "number" ? `${place}: ` : ""}meter ${describeMeter(found.identity)}`;
}
