import { UserError } from "../../../core/base/errors.ts";
import { ProgressBar } from "../../../core/base/progress_bar.ts";
import { counted } from "../../../core/base/text.ts";
import { type Command, parseArguments, readArgument, UsageError } from "../../../core/input/command.ts";
import { recognise } from "../profiles/recognise.ts";
import { scopeOf } from "../protocol/failure.ts";
import { readRequest } from "../protocol/request.ts";
import { TransactionError, Unit } from "../unit.ts";
import {
  type CommandTarget,
  type Given,
  LINK_FLAGS,
  LINK_OPTIONS,
  readPoints,
  readTarget,
  unitListField,
} from "./options.ts";
import { withBus } from "./with_bus.ts";

// The commonest first.
const ALL = { baud: "9600,19200,38400,115200,57600,4800,2400,1200", parity: "none,even,odd" };
const MAX_SETTINGS = 100;

export const scan: Command = async (args) => {
  const given = parseArguments(args, {
    options: [...LINK_OPTIONS, "units", "address"],
    flags: [...LINK_FLAGS, "progress"],
  });
  const targets = readTargets(given);
  const unitIds = readArgument("--units", unitListField, given.options.units ?? "1-247");
  if (unitIds[0] === 0 && targets[0].settings.framing !== "tcp") {
    throw new UsageError("--units: 0 is the broadcast address, which no device answers.");
  }
  const [{ table, address }] = readPoints(given, given.options.address ?? "holding:0", 1);
  const showsFrames = given.flags.has("frames");
  const bar = new ProgressBar(
    given.flags.has("progress") || (Deno.stderr.isTerminal() && !showsFrames),
  );
  let [tried, found] = [0, 0];
  let garbled: string | undefined;
  for (const target of targets) {
    const setting = describeSetting(target);
    await withBus(target, showsFrames, async (bus) => {
      for (const unitId of unitIds) {
        bar.show(++tried / (targets.length * unitIds.length), `unit ${unitId}${setting}`);
        const unit = new Unit(bus, { ...target.settings, unitId });
        const probe = unit.prepare(readRequest(unitId, table, address, 1));
        let failure = await unit.run(probe);
        // Something is there, or the connection was dropped. Either deserves a second try.
        if (failure?.kind === "badReply" || failure?.kind === "interrupted") failure = await unit.run(probe);
        if (failure?.kind === "notSent" || failure?.kind === "outOfStep") throw new TransactionError(failure);
        if (failure?.kind === "badReply") garbled ??= `unit ${unitId}${setting}: ${failure.reason}`;
        if (failure !== undefined && scopeOf(failure) !== "request") continue;
        found++;
        bar.clear();
        console.log(
          `unit ${unitId}${setting}: answers in ${unit.counters().lastResponseMs} ms${
            failure ? `, with ${failure.reason}` : ""
          }`,
        );
        const profile = await recognise(unit);
        if (profile !== undefined) console.log(`  By what it says about itself, try "profile: ${profile}".`);
      }
    }).finally(() => bar.clear());
    if (found > 0) break;
  }
  const hint = garbled === undefined ? undefined : `Bytes came that were no reply, first for ${garbled}`;
  if (found === 0) {
    const more = targets[0].address.kind === "port"
      ? "--baud all --parity all, and swap the A and B wires"
      : "another --framing";
    throw new UserError(`No unit answered. ${hint ?? `Try a longer --timeout or ${more}.`}`);
  }
  console.log(`Found ${counted(found, "unit")}.`);
};

function readTargets({ options, flags }: Given): CommandTarget[] {
  const [bauds, parities] = (["baud", "parity"] as const).map((name) => {
    return (options[name]?.toLowerCase() === "all" ? ALL[name] : options[name])?.split(",").map((value) => ({
      [name]: value,
    })) ?? [{}];
  });
  if (bauds.length * parities.length > MAX_SETTINGS) {
    throw new UsageError(`A scan tries at most ${MAX_SETTINGS} settings.`);
  }
  return bauds.flatMap((baud) =>
    parities.map((parity) => readTarget({ options: { timeout: "100", ...options, ...baud, ...parity }, flags }))
  );
}

function describeSetting({ address }: CommandTarget): string {
  return address.kind === "port" ? ` at ${address.serial.baud} baud, parity ${address.serial.parity}` : "";
}
