// All that someone far away needs to see why a gateway misbehaves, as one .tar.gz. It has no secret.

import { attempt } from "../base/attempt.ts";
import { messageOf } from "../base/errors.ts";
import { escapeControls } from "../base/text.ts";
import type { Gateway } from "../gateway/gateway.ts";
import type { AuditEntry } from "../pipeline/devices/device.ts";
import type { Audit } from "./audit.ts";
import type { Configuration } from "./configuration.ts";

const BLOCK_BYTES = 512;
const MAX_TRACED_DEVICES = 50;
const AUDIT_ENTRIES = 500;
const encoder = new TextEncoder();

function lines(texts: readonly string[]): string {
  return texts.map((text) => `${escapeControls(text)}\n`).join("");
}

interface ReportedFrame {
  direction: string;
  bytes?: string;
  /** Only a protocol of text has it. */
  text?: string;
}

const WITHHELD = "left out, since what is sent to a device may be a password";

/** A line that has been sent may be a login, and a device may echo it. */
function withoutSentText(frames: ReportedFrame[]): object[] {
  const isSentText = ({ direction, text }: ReportedFrame): boolean => direction === "sent" && text !== undefined;
  // A line end is shown as dots.
  const sent = frames.filter(isSentText).map(({ text }) => text!.replace(/\.+$/, "")).filter(({ length }) =>
    length > 3
  );
  return frames.map((frame) => {
    const isSecret = isSentText(frame) || sent.some((line) => frame.text?.includes(line));
    return isSecret ? { ...frame, bytes: undefined, text: WITHHELD } : frame;
  });
}

function withoutCommandInput(entry: AuditEntry): AuditEntry {
  return entry.detail !== undefined && entry.target?.includes("/commands/") ? { ...entry, detail: WITHHELD } : entry;
}

/** The latest lines of the log. */
export function logText({ log }: Gateway): string {
  return lines(
    (log.recent?.() ?? []).map(({ time, level, subject, message }) =>
      `${new Date(time).toISOString()} ${level} ${subject}: ${message}`
    ),
  );
}

export function supportArchive(gateway: Gateway, configuration: Configuration, audit: Audit): Response {
  const json = (value: unknown): string =>
    JSON.stringify(value, (_, each) => typeof each === "bigint" ? `${each}` : each, 1);
  // Those that are unwell first, since not all can be traced.
  const devices = [...gateway.devices.values()].sort((a, b) =>
    Number(a.condition.state === "online") - Number(b.condition.state === "online")
  );
  const files: Record<string, () => string | Promise<string>> = {
    "problems.txt": () => lines(gateway.openProblems().map(({ part, message }) => `${part}: ${message}`)),
    "status.json": () => json(gateway.status()),
    "configuration.yaml": async () => (await configuration.read()).text,
    "log.txt": () => logText(gateway),
    "audit.json": async () => json((await audit.latest(AUDIT_ENTRIES)).map(withoutCommandInput)),
    "traces.json": () =>
      json(
        Object.fromEntries(
          devices.slice(0, MAX_TRACED_DEVICES).map((device) => [
            device.name,
            attempt(() => withoutSentText(device.trace() as ReportedFrame[])),
          ]),
        ),
      ),
    "system.json": () =>
      json({
        kernel: Deno.osRelease(),
        processor: Deno.build.arch,
        uptimeSeconds: Deno.osUptime(),
        load: Deno.loadavg(),
        memory: Deno.systemMemoryInfo(),
        residentBytes: Deno.memoryUsage().rss,
      }),
  };
  async function* blocks(): AsyncGenerator<Uint8Array<ArrayBuffer>> {
    for (const [name, read] of Object.entries(files)) {
      // The part that is broken must not cost the rest.
      const content = encoder.encode(await Promise.try(read).catch((error) => `Not available: ${messageOf(error)}\n`));
      yield* [
        tarHeader(`sluice-support/${name}`, content.length),
        content,
        new Uint8Array(-content.length & (BLOCK_BYTES - 1)),
      ];
    }
    yield new Uint8Array(2 * BLOCK_BYTES);
  }
  const headers = {
    "content-type": "application/gzip",
    "content-disposition": 'attachment; filename="sluice-support.tar.gz"',
  };
  return new Response(ReadableStream.from(blocks()).pipeThrough(new CompressionStream("gzip")), { headers });
}

/** The ustar header of POSIX.1-1988, for a regular file. Its checksum is taken with its own field as spaces. */
function tarHeader(name: string, bytes: number): Uint8Array<ArrayBuffer> {
  const header = new Uint8Array(BLOCK_BYTES);
  const put = (at: number, text: string): void => header.set(encoder.encode(text), at);
  const octal = (value: number, digits: number): string => value.toString(8).padStart(digits, "0");
  put(0, name);
  put(
    100,
    `0000644\0${"0000000\0".repeat(2)}${octal(bytes, 11)}\0${octal(Math.floor(Date.now() / 1000), 11)}\0        0`,
  );
  put(257, "ustar\x0000");
  put(148, `${octal(header.reduce((sum, byte) => sum + byte, 0), 6)}\0`);
  return header;
}
