import { type Arguments, readArgument } from "../../../core/input/command.ts";
import { readLinkAddress } from "../../../transports/link_options.ts";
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
  const address = readLinkAddress({ options }, { ...USUAL_LINE, tcpPort: CONVERTER_PORT });
  const [link] = (await createLinks([address], () => {})).values();
  await work(MbusLine.on(link), timeoutMs).finally(() => link.close());
}
