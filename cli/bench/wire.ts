// What a serial line could carry at best, and whether there is a line at all.

import { attempt } from "../../core/base/attempt.ts";
import { characterTimeMs } from "../../core/pipeline/link/serial_settings.ts";
import type { Link } from "../../core/pipeline/link/link.ts";
import type { FramingName } from "../../drivers/modbus/protocol/framing.ts";
import { exchangeTime, type WireTime } from "../../drivers/modbus/protocol/framings.ts";
import type { Request } from "../../drivers/modbus/protocol/request.ts";
import { interFrameSilenceMs } from "../../drivers/modbus/protocol/rtu.ts";
import { type ReportRow, showNumber } from "./report.ts";

export interface LineSpeed {
  baud: number;
  characterMs: number;
}

export interface WireUse {
  /** Null without a wire. */
  figures: { limitPerSecond: number; usePercent: number } | null;
  rows: ReportRow[];
  notes: string[];
}

/** Of an open link, with the settings that its driver chose. Text says why there is none. */
export function wireOf({ transport }: Link, isPaced: boolean): LineSpeed | string {
  const status = transport?.status?.();
  if (status === undefined) return "Sluice sees no serial line here, so there is no limit to compare with.";
  const isPty = status.device.startsWith("/dev/pts/") && attempt(() => transport!.signals!()) === undefined;
  if (isPty && !isPaced) {
    return "A pty has no wire, so there is no limit to compare with. If its far end keeps to the baud rate, add --paced.";
  }
  return { baud: status.settings.baud, characterMs: characterTimeMs(status.settings) };
}

/** The best that the line allows for a request and its reply. Only RTU needs a silence before each. */
export function bestExchangeTime({ baud, characterMs }: LineSpeed, framing: FramingName, request: Request): WireTime {
  const silenceMs = framing === "rtu" ? interFrameSilenceMs(baud, characterMs) : 0;
  return exchangeTime({ characterMs, silenceMs }, framing, request);
}

export function withoutWire(why: string): WireUse {
  return { figures: null, rows: [], notes: [why] };
}

/** Whether an answer came far sooner than its characters could have passed, as on a virtual or emulated port. */
export function outrunsWire(fastestMs: number | null, charactersMs: number): boolean {
  return fastestMs !== null && fastestMs < charactersMs / 2;
}

export const NOT_PACED = "Bytes came back sooner than this baud rate allows, so the port has no limit to compare with.";

/** `perSecond` of `things` were achieved, each of which needs `time` on the wire. */
export function wireUse({ charactersMs, silencesMs }: WireTime, perSecond: number, things: string): WireUse {
  const limitPerSecond = 1000 / (charactersMs + silencesMs);
  const usePercent = 100 * perSecond / limitPerSecond;
  const limit = `${showNumber(limitPerSecond)} ${things} a second${silencesMs > 0 ? ", silences included" : ""}`;
  const skipsSilence = silencesMs > 0 && usePercent > 100;
  return {
    figures: { limitPerSecond, usePercent },
    rows: [["Use of the wire", `${usePercent.toFixed(1)} % of its limit of ${limit}`]],
    notes: skipsSilence ? ["Over 100 % means that the device answers without keeping the silence."] : [],
  };
}
