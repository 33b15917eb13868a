import type { LineFormat } from "./line_format.ts";
import { type FramingDamage, LineSplitter } from "./line_splitter.ts";

export type Damage = FramingDamage | "noise" | "badEncoding";

/** `bytes` are valid only while the line is being handed over. */
export type Line =
  | { bytes: Uint8Array; text: string; damage?: undefined }
  | { bytes: Uint8Array; damage: Damage; reason: string };

export function noLinesYet(): { lines: number } & Record<Damage, number> {
  return { lines: 0, tooLong: 0, cutOff: 0, joinedLate: 0, noise: 0, badEncoding: 0 };
}

/** A splitter whose lines are decoded. One that is damaged is never given as text. */
export function readLines(format: LineFormat, take: (line: Line) => void): LineSplitter {
  const { encoding, maxLineBytes } = format;
  const reasons: Record<Damage, string> = {
    tooLong:
      `the line is longer than ${maxLineBytes} bytes. Check the baud rate and the delimiter, or raise maxLineBytes.`,
    cutOff: "the line broke off before its end",
    joinedLate: "the line was under way when the port was opened",
    noise:
      "the line has a zero byte, which is how the port marks a damaged one. Check the baud rate, parity and wiring.",
    badEncoding: `the line is not valid ${encoding.name}. Check the baud rate and the encoding.`,
  };
  return new LineSplitter(format, (bytes, framingDamage) => {
    const fault = framingDamage ?? (!encoding.isBinary && bytes.includes(0) ? "noise" : undefined);
    const text = fault === undefined ? encoding.decode(bytes) : undefined;
    const damage = fault ?? "badEncoding";
    take(text === undefined ? { bytes, damage, reason: reasons[damage] } : { bytes, text });
  });
}
