import * as v from "valibot";
import { attempt } from "../../core/base/attempt.ts";
import type { Endpoint } from "../../core/base/endpoint.ts";
import { counted, quote, suggest } from "../../core/base/text.ts";
import { type Command, parseArguments, readArgument, stopSignal, UsageError } from "../../core/input/command.ts";
import { decimal, endpoint, field, MAX_POINTS } from "../../core/input/fields.ts";
import { RingBuffer } from "../../core/pipeline/link/ring_buffer.ts";
import { loadChannels } from "../../drivers/can/commands/files.ts";
import type { CanChannel } from "../../drivers/can/points.ts";
import { MAX_FMI, MAX_SPN } from "../../drivers/can/protocol/dm1.ts";
import type { CanSignal } from "../../drivers/can/protocol/model.ts";
import { scalingOf } from "../../drivers/can/protocol/values.ts";
import { adapterBitrate, SLCAN_TCP_PORT } from "../../drivers/can/schema.ts";
import { SimulatedAdapter } from "../../drivers/can/simulator/adapter.ts";
import { routeValues } from "../../drivers/can/simulator/route.ts";
import { Vehicle } from "../../drivers/can/simulator/vehicle.ts";
import { serveTcp } from "../../transports/net/serve_tcp.ts";
import { servePty } from "../../transports/serial/pty_device.ts";

const TICK_MS = 10;
const MAX_UNSENT_BYTES = 64 * 1024;

const faultCode = field("a suspect parameter and a failure mode, such as 110:0", (typed) => {
  const [spn, fmi] = /^(\d+):(\d+)$/.exec(typed)?.slice(1).map(Number) ?? [];
  return spn > 0 && spn < MAX_SPN && fmi <= MAX_FMI ? { spn, fmi, occurrences: 1 } : undefined;
});

export const simulateCan: Command = async (args) => {
  const { options, operands } = parseArguments(args, {
    options: ["dbc", "listen", "bitrate", "fault"],
    extraOperands: MAX_POINTS,
  });
  const address = endpoint(`127.0.0.1:${SLCAN_TCP_PORT}`, SLCAN_TCP_PORT, 0);
  const listen = readArgument("--listen", v.optional(address), options.listen);
  const bitrate = readArgument("--bitrate", adapterBitrate, options.bitrate ?? "250000");
  const fault = readArgument("--fault", v.optional(faultCode), options.fault);
  const channels = await loadChannels(options.dbc);
  const given = new Map(operands.map((assignment) => readAssignment(assignment, channels)));
  const vehicle = new Vehicle([...new Set(channels.map(({ message }) => message))], fault);
  const [adapters, stopAsked, startMs] = [new Set<SimulatedAdapter>(), stopSignal(), performance.now()];
  await using stack = new AsyncDisposableStack();
  const place = listen
    ? stack.use(await serveSocket(listen, bitrate, adapters)).place
    : serveOnPty(bitrate, adapters, stack);
  stack.adopt(
    setInterval(() => {
      const elapsedMs = performance.now() - startMs;
      const route = options.dbc === undefined ? routeValues(elapsedMs / 1000) : undefined;
      const frames = vehicle.framesAt(
        elapsedMs,
        (signal) => given.get(signal) ?? (route ? route[signal.name] : rawZero(signal)),
      );
      for (const adapter of adapters) {
        adapter.hear(frames);
      }
    }, TICK_MS),
    clearInterval,
  );
  console.log(`Simulating ${counted(vehicle.messages.length, "message")} at ${bitrate} bit/s on ${place}`);
  await stopAsked;
};

function rawZero({ encoding, offset }: CanSignal): number | undefined {
  return encoding === "text" || encoding === "hex" ? undefined : offset;
}

function readAssignment(assignment: string, channels: readonly CanChannel[]): [CanSignal, number | Uint8Array] {
  const [, name, text] = /^([^=]*)=(.*)$/s.exec(assignment) ?? [];
  if (name === undefined) throw new UsageError(`Unexpected argument ${quote(assignment)}. Write POINT=VALUE.`);
  const signal = channels.find((channel) => channel.name === name)?.signal;
  if (signal === undefined) {
    throw new UsageError(`There is no point ${quote(name)}: ${suggest(name, channels.map(({ name }) => name))}`);
  }
  const value = valueFor(signal, name, text);
  if (value === undefined) throw new UsageError(`${name}: ${quote(text)} does not fit into this signal.`);
  return [signal, value];
}

function valueFor(signal: CanSignal, name: string, text: string): number | Uint8Array | undefined {
  const { encoding, lengthBits, names, factor } = signal;
  if (encoding === "text" || encoding === "hex") {
    const bytes = attempt(() => encoding === "hex" ? Uint8Array.fromHex(text) : new TextEncoder().encode(text));
    return bytes !== undefined && 8 * bytes.length <= lengthBits ? bytes : undefined;
  }
  const named = (encoding === "bool" ? ["false", "true"] : names)?.entries().find(([, own]) => own === text)?.[0];
  const value = named === undefined ? readArgument(name, decimal(), text) : scalingOf(signal).apply(named);
  if (encoding === "float" || factor === 0) return value;
  const raw = scalingOf(signal).invertToWhole(value);
  return BigInt[encoding === "signed" ? "asIntN" : "asUintN"](lengthBits, raw) === raw ? value : undefined;
}

function serveOnPty(bitrate: number, adapters: Set<SimulatedAdapter>, stack: AsyncDisposableStack): string {
  const ring = new RingBuffer();
  // If nobody is reading the port, frames are lost as they would be in an adapter.
  const adapter = new SimulatedAdapter(bitrate, (text) => attempt(() => pty.write(new TextEncoder().encode(text))));
  const pty = servePty(ring, () => {
    adapter.receive(new TextDecoder().decode(ring.copyTo(new Uint8Array(ring.length), 0)));
    ring.clear();
  });
  adapters.add(adapter);
  stack.defer(pty.close);
  return pty.path;
}

/** Each client has an adapter of its own. */
function serveSocket(listen: Endpoint, bitrate: number, adapters: Set<SimulatedAdapter>): ReturnType<typeof serveTcp> {
  return serveTcp(listen, (socket, closed) => {
    const adapter = new SimulatedAdapter(
      bitrate,
      (text) => socket.writableLength < MAX_UNSENT_BYTES && socket.write(text),
    );
    adapters.add(adapter);
    closed.addEventListener("abort", () => adapters.delete(adapter));
    return (chunk) => adapter.receive(new TextDecoder().decode(chunk));
  });
}
