import { Refusal } from "../../core/base/errors.ts";
import { quote } from "../../core/base/text.ts";
import { waitAtMost } from "../../core/base/timing.ts";
import { isRecord } from "../../core/input/source.ts";
import type { DeviceContext, DeviceSession } from "../../core/pipeline/devices/driver.ts";
import { ByteChannel } from "../../core/pipeline/link/byte_channel.ts";
import type { Point } from "../../core/pipeline/points/point.ts";
import type { Payload } from "../../core/pipeline/points/payload.ts";
import { type Answer, Asker } from "./asker.ts";
import { IdleTimer } from "../../core/pipeline/devices/kit/idle_timer.ts";
import { type Extractor, parseValue, Unparsable } from "./pattern.ts";
import { MAX_LINE_BYTES } from "../../core/pipeline/devices/kit/line_format.ts";
import { type Line, noLinesYet, readLines } from "../../core/pipeline/devices/kit/line_reader.ts";
import { isTemplate, type LinesSettings } from "./schema.ts";
import { LineTrace } from "./trace.ts";

// Beyond this the disk is behind, and the lines are better left with the system, or with the device under flow control.
const MAX_UNSTORED_BYTES = 1024 * 1024;
// So that short lines count too.
const BYTES_PER_MESSAGE = 256;
const SEND_TIMEOUT_MS = 30_000;

export class LinesSession implements DeviceSession {
  readonly commands = { send: (input: unknown): Promise<unknown> => this.#sendCommand(input) };
  readonly #channel: ByteChannel;
  readonly #linePoint: Point;
  readonly #suffix: string;
  readonly #trace = new LineTrace();
  #asker: Asker | undefined;
  readonly #counters = { ...noLinesYet(), unmatched: 0, unparsable: 0, sentLines: 0, unsentLines: 0 };
  #unstoredBytes = 0;
  #pause: Disposable | undefined;

  constructor(readonly settings: LinesSettings, readonly context: DeviceContext) {
    this.#channel = ByteChannel.on(context.link);
    this.#suffix = String.fromCharCode(...settings.suffix ?? []);
    [this.#linePoint] = context.points.values();
  }

  async run(signal: AbortSignal): Promise<void> {
    const { settings, context } = this;
    const splitter = readLines(settings, (line) => this.#asker ? this.#asker.hear(line) : this.#take(line));
    const asker = this.#asker = settings.asking && new Asker(settings.asking, {
      discardPart: () => splitter.cut(),
      send: (text) => this.#send(text),
      polled: (answers, failure) => this.#takePoll(answers, failure),
    }, context);
    const linkKnown = Promise.withResolvers<void>();
    // Silence during a pause is the gateway's own doing.
    const idle: IdleTimer | undefined = settings.idleMs === undefined
      ? undefined
      : new IdleTimer(settings.idleMs, () => context.link.isPaused ? idle!.touch() : splitter.idle());
    const following = this.#channel.follow(signal, {
      up: () => {
        if (asker !== undefined) return linkKnown.resolve();
        context.setState("online");
        for (const point of context.points.values()) point.setBad("no line yet", Date.now());
      },
      received: (bytes, isMidStream) => {
        this.#trace.record("received", bytes);
        // An answer starts after its request, however soon after the opening.
        if (isMidStream && asker === undefined) splitter.joinLate();
        splitter.push(settings.ignore ? bytes.filter((byte) => !settings.ignore!.includes(byte)) : bytes);
        idle?.touch();
      },
      broken: (reason) => {
        if (reason !== undefined) asker?.fail(reason);
        splitter.cut();
        if (reason === undefined) return;
        if (asker !== undefined) return linkKnown.resolve();
        context.setState("offline", reason);
        for (const point of context.points.values()) point.setBad(reason, Date.now());
        context.showPoints();
      },
    }).finally(() => idle?.cancel());
    await Promise.all([following, asker && Promise.race([following, linkKnown.promise]).then(() => asker.run(signal))]);
    splitter.cut();
  }

  write(): Promise<void> {
    return Promise.reject(new Refusal("readOnly", "A line is written with the command send."));
  }

  async receive(subtopic: string, { metrics, body }: Payload): Promise<void> {
    const { forwardTopic, forwardMetric } = this.settings;
    if (subtopic !== forwardTopic) throw new Error(`it takes messages on ${forwardTopic}, not ${quote(subtopic)}`);
    const value = metrics[forwardMetric] ?? (body?.length ? body : undefined);
    if (value === undefined) throw new Error(`the message has neither the metric ${forwardMetric} nor a body`);
    await this.#send(value instanceof Uint8Array ? value : `${value}`);
  }

  counters(): Record<string, number> {
    return { ...this.#counters, ...this.#asker?.counters };
  }

  trace(): unknown[] {
    return this.#trace.frames();
  }

  /** All the answers make one reading, in which no point keeps a value from the poll before. */
  #takePoll(answers: Answer[], failure: string | undefined): void {
    const nowMs = Date.now();
    const [texts, filled] = [[] as string[], new Set<Point>()];
    let reason = failure;
    for (const { request, line } of answers) {
      this.#counters[line.damage ?? "lines"]++;
      if (line.damage !== undefined) reason ??= line.reason;
      else {
        texts.push(line.text);
        for (const point of this.#extract(request.extractor, line.text, nowMs, filled)) filled.add(point);
      }
    }
    const points = [...this.context.points.values()];
    for (const point of points) if (!filled.has(point)) point.setBad(reason ?? "no answer has it", nowMs);
    if (reason === undefined) this.#linePoint.setGood(texts.join("\n") + this.#suffix, nowMs);
    this.context.setState(answers.length === 0 ? "offline" : reason === undefined ? "online" : "degraded", reason);
    const damaged = answers.find(({ line }) => line.damage)?.line;
    const { topic, priority, damaged: damageRule } = this.settings;
    if (damaged !== undefined && damageRule === "count") this.context.showPoints();
    else if (priority === undefined && (topic === "data" || isTemplate(topic))) this.context.publishPoints(nowMs);
    else this.#publish(damaged ?? { bytes: new Uint8Array(), text: "" }, points, nowMs);
  }

  #take(line: Line): void {
    const { echo, damaged } = this.settings;
    const nowMs = Date.now();
    this.#counters[line.damage ?? "lines"]++;
    if (line.damage !== undefined) {
      for (const point of this.context.points.values()) point.setBad(line.reason, nowMs);
      if (damaged === "report") this.#publish(line, [this.#linePoint], nowMs);
      const [, ...extracted] = this.context.points.values();
      if (extracted.length > 0) this.context.showPoints(extracted);
      return;
    }
    this.#linePoint.setGood(line.text + this.#suffix, nowMs);
    this.#publish(line, [this.#linePoint, ...this.#extract(this.settings.extractor, line.text, nowMs)], nowMs);
    if (echo && !this.context.isReadOnly) this.#send(line.bytes).catch(() => {});
  }

  /** Returns the points that the line has changed. One that does not match spares those that are `filled`. */
  #extract(extractor: Extractor | undefined, text: string, nowMs: number, filled?: Set<Point>): Point[] {
    if (extractor === undefined) return [];
    const { decimalComma } = this.settings;
    const points = extractor.names.map((name) => this.context.points.get(name)!);
    const found = extractor.extract(text);
    if (typeof found === "string") {
      this.#counters.unmatched++;
      for (const point of points) if (!filled?.has(point)) point.setBad(found, nowMs);
      return points;
    }
    return points.filter((point, index) => {
      if (found[index] === null) return false;
      const value = parseValue(found[index], point.spec.names?.rawType ?? point.spec.type, decimalComma ? "," : ".");
      if (value instanceof Unparsable) {
        this.#counters.unparsable++;
        point.setBad(value.reason, nowMs);
      } else {
        point.setGood(value, nowMs);
      }
      return true;
    });
  }

  #publish({ bytes, damage }: Line, metrics: Point[], sentOn: number): void {
    const { topic, qos, priority, report } = this.settings;
    if (report !== undefined) return this.context.publishPoints(sentOn, metrics);
    const weightBytes = bytes.length + BYTES_PER_MESSAGE;
    this.#unstoredBytes += weightBytes;
    if (this.#unstoredBytes > MAX_UNSTORED_BYTES) this.#pause ??= this.context.link.pause();
    // The device counts and logs a message that the store refuses.
    const settle = (): void => {
      this.#unstoredBytes -= weightBytes;
      if (this.#unstoredBytes > MAX_UNSTORED_BYTES / 2) return;
      this.#pause?.[Symbol.dispose]();
      this.#pause = undefined;
    };
    this.context.publish({
      subtopic: isTemplate(topic) ? "data" : topic,
      sentOn,
      metrics,
      body: damage && bytes.slice(),
      qos,
      // Damage must not replace the last good line on the broker.
      retain: damage === undefined ? undefined : false,
      priority,
      commit: this.#unstoredBytes > MAX_UNSTORED_BYTES / 2 ? "now" : "soon",
    }).then(settle, settle);
  }

  async #sendCommand(input: unknown): Promise<unknown> {
    if (!isRecord(input) || typeof input.message !== "string" || Object.keys(input).length > 1) {
      throw new Refusal("invalid", 'The body must be {"message": "text"}.');
    }
    let sentBytes: number | undefined;
    await waitAtMost(SEND_TIMEOUT_MS, this.#send(input.message).then((count) => sentBytes = count));
    if (sentBytes !== undefined) return { sentBytes };
    throw new Refusal("outcomeUnknown", "The line is still waiting to be sent. Check the flow control.");
  }

  /** Resolves to the number of bytes. */
  async #send(line: string | Uint8Array): Promise<number> {
    const { encoding, lineEnd } = this.settings;
    try {
      if (line.length > MAX_LINE_BYTES) throw new Refusal("tooLarge", `Not sent: it is longer than ${MAX_LINE_BYTES}.`);
      const content = typeof line === "string" ? encoding.encode(line) : line;
      if (content === undefined) throw new Refusal("invalid", `Not sent: it cannot be written as ${encoding.name}.`);
      const bytes = new Uint8Array(content.length + lineEnd.length);
      bytes.set(content);
      bytes.set(lineEnd, content.length);
      if (this.context.link.transport !== undefined) this.#trace.record("sent", bytes);
      await this.#channel.send(bytes);
      this.#counters.sentLines++;
      return bytes.length;
    } catch (error) {
      this.#counters.unsentLines++;
      throw error;
    }
  }
}
