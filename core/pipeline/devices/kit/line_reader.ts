import { type LineFormat, NAMED_BYTES } from "./line_format.ts";
import { type FramingDamage, LineSplitter } from "./line_splitter.ts";

export type Damage = FramingDamage | "noise" | "badEncoding" | "badChecksum";

/** `bytes` are valid only while the line is being handed over. */
export type Line =
  | { bytes: Uint8Array; text: string; damage?: undefined }
  | { bytes: Uint8Array; damage: Damage; reason: string };

const BEFORE_CHECK_BYTE = [NAMED_BYTES.TAB, NAMED_BYTES.ETX, NAMED_BYTES.EOT, NAMED_BYTES.ETB];

export function noLinesYet(): { lines: number } & Record<Damage, number> {
  return { lines: 0, tooLong: 0, cutOff: 0, joinedLate: 0, noise: 0, badEncoding: 0, badChecksum: 0 };
}

/** Gives the content of a frame whose checksum is right, or else why it is refused. */
export type FrameCheck = (frame: Uint8Array) => Uint8Array | string;

/** A splitter whose lines are decoded. One that is damaged is never given as text. */
export function readLines(format: LineFormat, take: (line: Line) => void, check?: FrameCheck): LineSplitter {
  const { encoding, maxLineBytes } = format;
  const reasons: Record<Exclude<Damage, "badChecksum">, string> = {
    tooLong:
      `the line is longer than ${maxLineBytes} bytes. Check the baud rate and the delimiter, or raise maxLineBytes.`,
    cutOff: "the line broke off before its end",
    joinedLate: "the line was under way when the port was opened",
    noise:
      "the line has a zero byte, which is how the port marks a damaged one. Check the baud rate, parity and wiring.",
    badEncoding: `the line is not valid ${encoding.name}. Check the baud rate and the encoding.`,
  };
  return new LineSplitter(format, (bytes, framingDamage) => {
    const content = framingDamage === undefined && check !== undefined ? check(bytes) : bytes;
    if (typeof content === "string") return take({ bytes, damage: "badChecksum", reason: content });
    const fault = framingDamage ?? (!encoding.isBinary && hasNoise(content, format) ? "noise" : undefined);
    const text = fault === undefined ? encoding.decode(content) : undefined;
    const damage = fault ?? "badEncoding";
    take(text === undefined ? { bytes, damage, reason: reasons[damage] } : { bytes, text });
  });
}

/** A block with no delimiter often ends in a control character and a check byte, which may be zero as well as any. */
function hasNoise(bytes: Uint8Array, { delimiter }: LineFormat): boolean {
  const index = bytes.indexOf(0);
  const isCheckByte = delimiter === undefined && index === bytes.length - 1 &&
    BEFORE_CHECK_BYTE.includes(bytes[index - 1]);
  return index >= 0 && !isCheckByte;
}
