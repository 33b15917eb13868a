import type { LinkAddress } from "../../../core/pipeline/link/address.ts";
import { characterTimeMs } from "../../../core/pipeline/link/serial_settings.ts";
import { AsciiFraming } from "./ascii.ts";
import type { Framing, FramingName } from "./framing.ts";
import type { WireTraits } from "./master.ts";
import { MbapFraming } from "./mbap.ts";
import type { Request } from "./request.ts";
import { interFrameSilenceMs, RtuFraming } from "./rtu.ts";
import type { ReplyChecks } from "./tolerances.ts";

export function createFraming(name: FramingName, checks?: ReplyChecks): Framing {
  return name === "tcp" ? new MbapFraming(checks) : name === "rtu" ? new RtuFraming(checks) : new AsciiFraming(checks);
}

export function wireTraits(address: LinkAddress, framing: FramingName): WireTraits {
  // A serial server that only tunnels bytes passes on its transceiver's echo too.
  if (address.kind !== "port") return { characterMs: 0, silenceMs: 0, echo: framing === "tcp" ? false : undefined };
  const { serial } = address;
  const characterMs = characterTimeMs(serial);
  const silenceMs = serial.interFrameSilence ? interFrameSilenceMs(serial.baud, characterMs) : 0;
  return { characterMs, silenceMs, echo: serial.echo };
}

/** The least time that something takes on a serial line. */
export interface WireTime {
  charactersMs: number;
  silencesMs: number;
}

/** The time of a request and its reply, each after a silence (Modbus over Serial Line 1.02, 2.5.1.1). */
export function exchangeTime(
  { characterMs, silenceMs }: Pick<WireTraits, "characterMs" | "silenceMs">,
  name: FramingName,
  { pdu, reply }: Request,
): WireTime {
  const framing = createFraming(name);
  return {
    charactersMs: (framing.frameBytes(pdu.length) + framing.frameBytes(reply.length)) * characterMs,
    silencesMs: 2 * silenceMs,
  };
}
