import { epochNowMs } from "../../core/base/clock.ts";
import { quote } from "../../core/base/text.ts";
import type { DeviceContext, DeviceSession } from "../../core/pipeline/devices/driver.ts";
import type { Channel, Client, Failure, PollSink, PushSink, Sink } from "../../core/pipeline/devices/kit/client.ts";
import { IdleTimer } from "../../core/pipeline/devices/kit/idle_timer.ts";
import { type Line, noLinesYet, readLines } from "../../core/pipeline/devices/kit/line_reader.ts";
import type { LineSplitter } from "../../core/pipeline/devices/kit/line_splitter.ts";
import { openSession } from "../../core/pipeline/devices/kit/session.ts";
import { ByteChannel } from "../../core/pipeline/link/byte_channel.ts";
import type { PointSpec } from "../../core/pipeline/points/point.ts";
import { judgeLine } from "./answers.ts";
import { type AskedDevice, Asker, type Round } from "./asker.ts";
import { LineSender } from "./line_sender.ts";
import { type Extractor, parseValue, Unparsable } from "./pattern.ts";
import { type Asking, isTemplate, type LineRequest, type LinesSettings } from "./schema.ts";

export function openLines(settings: LinesSettings, context: DeviceContext): DeviceSession {
  const { asking, report, topic, qos, priority, specs } = settings;
  const subtopic = isTemplate(topic) ? "data" : topic;
  const isUsualPoll = asking !== undefined && subtopic === "data" && priority === undefined;
  const lines = new Lines(settings, context);
  return openSession(asking ? lines.askingClient(asking) : lines.listeningClient(), specs, {
    everyMs: asking?.everyMs,
    timeoutMs: asking?.timeoutMs,
    events: report !== undefined || isUsualPoll ? undefined : { subtopic, qos, priority },
    hidesDamage: settings.damaged === "count",
    // A group that takes no part in a match says nothing against the device.
    badPointsDegrade: false,
  }, context);
}

/** A point's spec serves as its channel. The first is for the line itself, and the others for what is extracted. */
type LineChannel = PointSpec & Channel;

/** Turns the lines of one device into its points, whether they come by themselves or as answers. */
class Lines {
  readonly #stream: ByteChannel;
  readonly #sender: LineSender;
  readonly #channelsByName: Map<string, LineChannel>;
  readonly #suffix: string;
  readonly #counters = { ...noLinesYet(), unmatched: 0, unparsable: 0 };

  constructor(readonly settings: LinesSettings, readonly context: DeviceContext) {
    this.#stream = ByteChannel.on(context.link);
    this.#sender = new LineSender(settings, this.#stream);
    this.#channelsByName = new Map(settings.specs.map((spec) => [spec.name, spec]));
    this.#suffix = String.fromCharCode(...settings.suffix ?? []);
  }

  listeningClient(): Client<LineChannel> {
    return {
      ...this.#commonClient(),
      listen: (_channels, sink, signal) =>
        this.#follow(readLines(this.settings, (line) => this.#takeLine(line, sink), this.settings.check), signal, {
          up: () => sink.connected("no line yet"),
          down: (reason) => sink.disconnected(reason),
        }),
    };
  }

  askingClient(asking: Asking): Client<LineChannel> {
    const splitter = readLines(this.settings, (line) => asker.hear(line), this.settings.check);
    const device: AskedDevice = {
      discardPart: () => splitter.cut(),
      send: (text) => this.#sender.send(text),
      judge: (line, request, hasEchoed) => judgeLine(line, request, this.settings, hasEchoed),
    };
    const asker: Asker = new Asker(asking, device, this.context.link);
    // The first round waits until the link has opened or has failed to.
    const started = Promise.withResolvers<AbortSignal>();
    return {
      ...this.#commonClient(asker),
      run: (signal) =>
        this.#follow(splitter, signal, {
          up: () => started.resolve(signal),
          failing: (reason) => asker.fail(reason),
          down: () => started.resolve(signal),
        }).finally(() => started.resolve(signal)),
      plan: (channels) => async (sink) => {
        const round = await asker.askAll(await started.promise, () => sink.requesting());
        return this.#takeRound(round, new Set(channels), sink);
      },
    };
  }

  #commonClient(asker?: Asker): Client<LineChannel> {
    return {
      commands: { send: (input) => this.#sender.runCommand(input) },
      receive: (subtopic, payload) => this.#sender.forward(subtopic, payload),
      counters: () => ({ ...this.#counters, ...this.#sender.counters, ...asker?.counters }),
    };
  }

  /**
   * Feeds the splitter until the signal aborts. `failing` hears of a loss before the last line is cut off, `down`
   * after.
   */
  async #follow(
    splitter: LineSplitter,
    signal: AbortSignal,
    on: { up(): void; failing?(reason: string): void; down(reason: string): void },
  ): Promise<void> {
    const { idleMs, ignore, asking } = this.settings;
    const withoutIgnored = (bytes: Uint8Array): Uint8Array =>
      ignore ? bytes.filter((byte) => !ignore.includes(byte)) : bytes;
    // Silence during a pause is the gateway's own doing.
    const idle: IdleTimer | undefined = idleMs === undefined
      ? undefined
      : new IdleTimer(idleMs, () => this.context.link.isPaused ? idle!.touch() : splitter.idle());
    await this.#stream.follow(signal, {
      up: on.up,
      joined(tail, ageMs): void {
        if (asking === undefined && ageMs < (idleMs ?? Infinity)) splitter.joinAfter(withoutIgnored(tail));
        idle?.touch();
      },
      received: (bytes, isMidStream) => {
        // An answer starts after its request, however soon after the opening.
        if (isMidStream && asking === undefined) splitter.joinLate();
        splitter.push(withoutIgnored(bytes));
        idle?.touch();
      },
      broken: (reason) => {
        if (reason !== undefined) on.failing?.(reason);
        splitter.cut();
        if (reason !== undefined) on.down(reason);
      },
    }).finally(() => {
      idle?.cancel();
      on.failing?.("the device is stopping");
    });
    splitter.cut();
  }

  #takeLine(line: Line, sink: PushSink<LineChannel>): void {
    const { specs: [lineChannel, ...extracted], extractor, echo } = this.settings;
    const nowMs = epochNowMs();
    this.#counters[line.damage ?? "lines"]++;
    let fault: string | undefined;
    if (line.damage === undefined) {
      sink.good(lineChannel, line.text + this.#suffix, nowMs);
      fault = this.#extract(extractor, line.text, sink, nowMs);
    } else {
      fault = line.reason;
      // The message for a damaged line has only the line's own metric.
      for (const channel of extracted) sink.bad(channel, line.reason, nowMs);
      sink.show();
      sink.bad(lineChannel, line.reason, nowMs);
      sink.damaged(line.bytes);
    }
    sink.publish(fault);
    if (echo && line.damage === undefined && !this.context.isReadOnly) this.#sender.send(line.bytes).catch(() => {});
  }

  /** All the answers make one reading, in which no point keeps a value from the round before. */
  #takeRound({ answers, failure }: Round, wanted: Set<LineChannel>, sink: PollSink<LineChannel>): Failure | undefined {
    if (answers.length === 0) return failure;
    const { specs } = this.settings;
    const nowMs = epochNowMs();
    const given = new Set<string>();
    // A read out of turn may want only some of the points.
    const onlyWanted: Pick<Sink<LineChannel>, "good" | "bad"> = {
      good: (channel, value) => {
        if (channel !== specs[0]) given.add(channel.name);
        if (wanted.has(channel)) sink.good(channel, value, nowMs);
      },
      bad: (channel, reason) => wanted.has(channel) && sink.bad(channel, reason, nowMs),
    };
    const [texts, filled] = [[] as string[], new Set<LineChannel>()];
    let reason = failure?.reason;
    const faults: { request: LineRequest; reason: string }[] = [];
    for (const { request, line, verdict } of answers) {
      this.#counters[line.damage ?? "lines"]++;
      if (line.damage !== undefined) reason ??= line.reason;
      else {
        texts.push(line.text);
        const { extractor, send } = request;
        const refusal = "reason" in verdict && verdict.reason;
        const found = this.#extract(
          extractor && refusal ? { names: extractor.names, extract: () => refusal } : extractor,
          verdict.is === "answer" && verdict.valueText || line.text,
          onlyWanted,
          nowMs,
          filled,
        );
        if (found !== undefined) {
          faults.push({ request, reason: `${quote(send)} is answered with ${quote(line.text)}. ${found}` });
        }
      }
    }
    for (const channel of specs) if (!filled.has(channel)) onlyWanted.bad(channel, reason ?? "no answer has it");
    if (reason === undefined) onlyWanted.good(specs[0], texts.join("\n") + this.#suffix);
    const damaged = answers.find(({ line }) => line.damage !== undefined);
    if (damaged !== undefined) sink.damaged(damaged.line.bytes);
    // A command that is only acknowledged is no fault, if another answer has given the points of its pattern.
    reason ??= faults.find(({ request }) => !request.extractor!.names.every((name) => given.has(name)))?.reason;
    if (specs.length > 1 && given.size === 0) reason ??= "no answer has a value";
    return reason === undefined ? undefined : { scope: "point", reason, wasSent: true };
  }

  /**
   * Sets the points that a line has, and adds them to `filled`. A line that does not match spares those in it. Returns
   * why a point is bad, if one is.
   */
  #extract(
    extractor: Extractor | undefined,
    text: string,
    sink: Pick<Sink<LineChannel>, "good" | "bad">,
    nowMs: number,
    filled?: Set<LineChannel>,
  ): string | undefined {
    if (extractor === undefined) return undefined;
    const found = extractor.extract(text);
    let fault = typeof found === "string" ? `${extractor.names[0]}: ${found}` : undefined;
    if (typeof found === "string") this.#counters.unmatched++;
    extractor.names.forEach((name, index) => {
      const channel = this.#channelsByName.get(name)!;
      if (typeof found === "string") {
        if (!filled?.has(channel)) sink.bad(channel, found, nowMs);
      } else if (found[index] === null) return;
      else {
        const value = parseValue(found[index], channel.type, this.settings.decimalComma ? "," : ".");
        if (value instanceof Unparsable) {
          this.#counters.unparsable++;
          fault ??= `${name}: ${value.reason}`;
          sink.bad(channel, value.reason, nowMs);
        } else sink.good(channel, value, nowMs);
      }
      filled?.add(channel);
    });
    return fault;
  }
}
