// Back-to-back reads from a real device.

import { counted } from "../../core/base/text.ts";
import { type CommandTarget, showPlace } from "../../drivers/modbus/commands/options.ts";
import { withBus } from "../../drivers/modbus/commands/with_bus.ts";
import type { Span } from "../../drivers/modbus/protocol/plan.ts";
import { isBitTable, readRequest } from "../../drivers/modbus/protocol/request.ts";
import { Unit } from "../../drivers/modbus/unit.ts";
import type { Result } from "./report.ts";
import { type ReadLimits, readRows, timeReads } from "./timed_reads.ts";
import { bestExchangeTime, NOT_PACED, outrunsWire, wireOf, type WireUse, wireUse, withoutWire } from "./wire.ts";

export function measureDevice(
  { target, span, limits, isPaced }: { target: CommandTarget; span: Span; limits: ReadLimits; isPaced: boolean },
  signal: AbortSignal,
): Promise<Result> {
  const { address, settings: { unitId, framing } } = target;
  const request = readRequest(unitId, span.table, span.address, span.count);
  return withBus(target, false, async (bus) => {
    const wire = wireOf(bus.link, isPaced);
    // Ends a read that is waiting out a long timeout.
    signal.addEventListener("abort", () => bus.link.stop());
    const timed = await timeReads(new Unit(bus, target.settings), request, limits, signal);
    const compare = (): WireUse => {
      if (typeof wire === "string") return withoutWire(wire);
      const time = bestExchangeTime(wire, framing, request);
      if (outrunsWire(timed.latency.minMs, time.charactersMs)) return withoutWire(NOT_PACED);
      return wireUse(time, timed.answeredPerSecond, "reads");
    };
    const use = compare();
    const baud = address.kind === "port" ? address.serial.baud : null;
    const what = `${counted(span.count, isBitTable(span.table) ? "bit" : "register")} at ${showPlace(span)}`;
    return {
      title: `Modbus: ${what} from unit ${unitId}, ${framing} framing on ${address.name}${
        baud === null ? "" : ` at ${baud} baud`
      }`,
      figures: { [address.kind]: address.name, baud, framing, unitId, ...span, ...timed, wire: use.figures },
      rows: [...readRows(timed), ...use.rows],
      notes: use.notes,
      faults: [],
    };
  });
}
