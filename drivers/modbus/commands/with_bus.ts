import { UserError } from "../../../core/base/errors.ts";
import { escapeControls, hex } from "../../../core/base/text.ts";
import type { Bus } from "../bus.ts";
import { openBus } from "../connection.ts";
import { TransactionError } from "../unit.ts";
import type { CommandTarget } from "./options.ts";

/** Opens the link for one piece of work. With `showsFrames` its traffic is printed as it passes. */
export async function withBus<Result>(
  { address, settings }: CommandTarget,
  showsFrames: boolean,
  work: (bus: Bus) => Promise<Result>,
): Promise<Result> {
  let bus: Bus | undefined;
  try {
    bus = await openBus(address, settings);
    if (showsFrames) bus.onTraffic = (isSent, bytes) => console.log(`${isSent ? ">" : "<"} ${hex(bytes)}`);
    return await work(bus);
  } catch (error) {
    if (!(error instanceof TransactionError)) throw error;
    const hint = error.failure.kind !== "timeout"
      ? ""
      : `. Check --unit${
        address.kind === "port" ? ", --baud, --parity and the wiring" : " and --framing"
      }, or try "sluice modbus scan".`;
    throw new UserError(escapeControls(error.message + hint));
  } finally {
    await bus?.link.close();
  }
}
