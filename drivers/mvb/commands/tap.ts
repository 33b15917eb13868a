// A live bus tap, as the command line names it.

import { UserError } from "../../../core/base/errors.ts";
import type { Log } from "../../../core/base/log.ts";
import { waitAtMost } from "../../../core/base/timing.ts";
import { readArgument, stopSignal, UsageError } from "../../../core/input/command.ts";
import { endpoint, integer } from "../../../core/input/fields.ts";
import { hostAddress, type LinkAddress, linkLabel } from "../../../core/pipeline/link/address.ts";
import { createLinks } from "../../../transports/links.ts";
import { SlipDecoder } from "../protocol/slip.ts";
import { TELEGRAM_PORT } from "../schema.ts";

export const TAP_OPTIONS = ["host", "port", "baud", "seconds"] as const;
type TapOptions = Partial<Record<typeof TAP_OPTIONS[number], string>>;

/** Hands on each frame until the time is up, the tap is lost, or the user interrupts. It sends nothing. */
export async function listenToTap(
  options: TapOptions,
  take: (octets: Uint8Array | undefined) => void,
  log: Log,
): Promise<void> {
  const address = addressOf(options);
  const seconds = readArgument("--seconds", integer(1, 86_400), options.seconds ?? "10");
  const [link] = (await createLinks([address], log)).values();
  const decoder = new SlipDecoder();
  const lost = Promise.withResolvers<string>();
  let [hasReceived, failure] = [false, undefined as string | undefined];
  link.start({
    connecting: () => {},
    up: () => {},
    down: (reason) => lost.resolve(failure = reason),
    received(): void {
      hasReceived = true;
      decoder.drain(link.ring, take);
    },
  });
  await waitAtMost(seconds * 1000, Promise.race([lost.promise, stopSignal()]));
  if (!hasReceived) failure ??= "nothing has arrived. Check the tap.";
  const fault = hasReceived ? undefined : `${linkLabel(address)}: ${failure}`;
  await link.close();
  if (fault !== undefined) throw new UserError(fault);
}

function addressOf({ host, port, baud }: TapOptions): LinkAddress {
  if ((host === undefined) === (port === undefined)) {
    throw new UsageError("Give either --host or --port for a live tap.");
  }
  if (port === undefined) {
    if (baud !== undefined) throw new UsageError("--baud is only for --port.");
    return hostAddress(readArgument("--host", endpoint(`192.168.1.20:${TELEGRAM_PORT}`, TELEGRAM_PORT), host));
  }
  const speed = readArgument("--baud", integer(50, 12_000_000), baud ?? "115200");
  const serial = {
    path: port,
    baud: speed,
    dataBits: 8,
    parity: "none",
    stopBits: 1,
    interFrameSilence: false,
  } as const;
  return { kind: "port", name: port, serial };
}
