import * as v from "valibot";
import { type Arguments, readArgument, UsageError } from "../../../core/input/command.ts";
import { endpoint } from "../../../core/input/fields.ts";
import { hostAddress, type LinkAddress } from "../../../core/pipeline/link/address.ts";
import { isCommUri } from "../../../core/pipeline/link/comm_uri.ts";
import { portEntry } from "../../../core/pipeline/link/port_entry.ts";
import { createLinks } from "../../../transports/links.ts";
import { MbusLine, USUAL_LINE } from "../line.ts";
import { CONVERTER_PORT, METER_ENTRIES } from "../schema.ts";

export const LINE_OPTIONS = ["port", "host", "baud", "parity", "timeout"] as const;
type LineOptions = Arguments<typeof LINE_OPTIONS[number], never>["options"];

/** Opens the line that the options name, for one piece of work. */
export async function withLine(
  options: LineOptions,
  work: (line: MbusLine, timeoutMs: number | undefined) => Promise<void>,
): Promise<void> {
  const timeoutMs = readArgument("--timeout", METER_ENTRIES.timeoutMs, options.timeout);
  const [link] = (await createLinks([addressIn(options)], () => {})).values();
  await work(MbusLine.on(link), timeoutMs).finally(() => link.close());
}

function addressIn({ port, host, baud, parity }: LineOptions): LinkAddress {
  if ((port === undefined) === (host === undefined)) throw new UsageError("Give either --port PATH or --host ADDRESS.");
  if (port === undefined) {
    if (baud ?? parity) throw new UsageError("With --host, the baud rate and the parity are set in the converter.");
    return hostAddress(readArgument("--host", endpoint(`192.168.1.30:${CONVERTER_PORT}`, CONVERTER_PORT), host));
  }
  const usual: Partial<typeof USUAL_LINE> = isCommUri(port) ? {} : USUAL_LINE;
  const keys = { path: port, baud: baud ?? usual.baud, parity: parity ?? usual.parity };
  const { success, output, issues } = v.safeParse(portEntry, keys);
  if (success) return { kind: "port", name: output.path, serial: output };
  const key = issues[0].path?.[0].key;
  throw new UsageError(`--${key === "baud" || key === "parity" ? key : "port"}: ${issues[0].message}`);
}
