import { Refusal } from "../../core/base/errors.ts";
import { quote } from "../../core/base/text.ts";
import { waitAtMost } from "../../core/base/timing.ts";
import { isRecord } from "../../core/input/source.ts";
import { MAX_LINE_BYTES } from "../../core/pipeline/devices/kit/line_format.ts";
import type { ByteChannel } from "../../core/pipeline/link/byte_channel.ts";
import type { Payload } from "../../core/pipeline/points/payload.ts";
import type { LinesSettings } from "./schema.ts";

const SEND_TIMEOUT_MS = 30_000;

/** Writes lines to the device: requests, echoes, forwarded messages and the command `send`. */
export class LineSender {
  readonly counters = { sentLines: 0, unsentLines: 0 };

  constructor(readonly settings: LinesSettings, readonly stream: ByteChannel) {}

  /** Takes a message from the device's control topic. */
  async forward(subtopic: string, { metrics, body }: Payload): Promise<void> {
    const { forwardTopic, forwardMetric } = this.settings;
    if (subtopic !== forwardTopic) throw new Error(`it takes messages on ${forwardTopic}, not ${quote(subtopic)}`);
    const value = metrics[forwardMetric] ?? (body?.length ? body : undefined);
    if (value === undefined) throw new Error(`the message has neither the metric ${forwardMetric} nor a body`);
    await this.send(value instanceof Uint8Array ? value : `${value}`);
  }

  async runCommand(input: unknown): Promise<unknown> {
    if (!isRecord(input) || typeof input.message !== "string" || Object.keys(input).length > 1) {
      throw new Refusal("invalid", 'The body must be {"message": "text"}.');
    }
    let sentBytes: number | undefined;
    await waitAtMost(SEND_TIMEOUT_MS, this.send(input.message).then((count) => sentBytes = count));
    if (sentBytes !== undefined) return { sentBytes };
    throw new Refusal("outcomeUnknown", "The line is still waiting to be sent. Check the flow control.");
  }

  /** Resolves to the number of bytes, or rejects with a Refusal. */
  async send(line: string | Uint8Array): Promise<number> {
    const { encoding, lineEnd } = this.settings;
    try {
      if (line.length > MAX_LINE_BYTES) throw new Refusal("tooLarge", `Not sent: it is longer than ${MAX_LINE_BYTES}.`);
      const content = typeof line === "string" ? encoding.encode(line) : line;
      if (content === undefined) throw new Refusal("invalid", `Not sent: it cannot be written as ${encoding.name}.`);
      const bytes = new Uint8Array(content.length + lineEnd.length);
      bytes.set(content);
      bytes.set(lineEnd, content.length);
      await this.stream.send(bytes);
      this.counters.sentLines++;
      return bytes.length;
    } catch (error) {
      this.counters.unsentLines++;
      throw error;
    }
  }
}
