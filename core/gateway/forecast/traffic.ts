// What a month of a configuration sends and receives. Messages are measured with the real encoding.

import { Buffer } from "node:buffer";
import { describeMegabytes } from "../../base/quantities.ts";
import type { Content } from "../../pipeline/publish/messaging.ts";
import { type Publication, Shaper } from "../../pipeline/publish/shaper.ts";
import { expandTokens } from "../../pipeline/publish/topic.ts";
import { DEFAULT_PRIORITY, RECORD_PRIORITY, type StoredMessage } from "../../pipeline/store/message.ts";
import { batchLimitBytes } from "../../pipeline/uplink/send/batcher.ts";
import { acknowledgementBytes, framedBytes, type Layers } from "../../pipeline/uplink/traffic/allowance.ts";
import type { Config } from "../config/config.ts";
import type { DialectRegistry } from "../gateway.ts";
import { sampleMessage } from "./samples.ts";
import { beatOf, type MessageStream, perSecondOf, sumOf } from "./streams.ts";

/** Bytes in both directions: of MQTT alone, and with the allowance for the layers below it. */
interface Cost {
  socketBytes: number;
  billedBytes: number;
}

/** Of one second. */
interface Share extends Cost {
  sender: string;
  /** Whether a budget can thin it. */
  isRaw: boolean;
}

const MONTH_SECONDS = 30 * 86_400;
const [ACKNOWLEDGEMENT_BYTES, PING_BYTES] = [4, 2];
// A ping is sent when this share of the keep-alive has passed in silence.
const PING_SHARE = 0.8;
// A broker's answers to a burst of messages come in several segments.
const ANSWERS_PER_SEGMENT = 10;
const MAX_SAMPLED_READINGS = 2000;
const MAX_NAMED_SENDERS = 3;

/** Lines for `sluice check`. There are none without a broker. */
export async function trafficForecast(
  streams: readonly MessageStream[],
  config: Config,
  dialects: DialectRegistry,
): Promise<string[]> {
  const { uplink, messaging, gateway, devices } = config;
  if (uplink === undefined) return [];
  const [layers] = uplink.brokers;
  const shaper = new Shaper(messaging, gateway, { correct: (epochMs) => ({ epochMs, isTrusted: true }) });
  await shaper.configure(messaging, await dialects[messaging.encoding].loadEncoding(messaging));
  shaper.setDeliveries(new Map(devices.map(({ name, delivery = {} }) => [name, delivery])));
  const { batched = [], single = [] } = Object.groupBy(
    streams,
    (stream) => shaper.isBatched(sampleMessage(stream, 0)) ? "batched" : "single",
  );
  const shares = [
    ...[...Map.groupBy(single, beatOf).values()].flatMap((together) => sharesOfBeat(together, shaper, layers)),
    ...sharesOfBatches(batched, shaper, layers),
  ];
  const pingMs = PING_SHARE * 1000 * uplink.keepAliveSeconds;
  const quietMs = streams.reduce(
    (ms, each) =>
      Math.min(ms, batched.includes(each) ? Math.max(each.periodMs, messaging.batch!.maxMs) : each.periodMs),
    Infinity,
  );
  // At QoS 0 nothing comes back, so the pings go on.
  const pings = (messaging.qos === 0 || quietMs === Infinity ? 1 / pingMs : Math.floor(quietMs / pingMs) / quietMs) *
    1000;
  const ping = exchangeCost(PING_BYTES, 1, layers, PING_BYTES);
  shares.push({ sender: "the keep-alive", isRaw: false, ...scaled(ping, pings) });
  return describe(shares, uplink.budget?.mbPerMonth, layers);
}

function describe(shares: readonly Share[], budgetMb: number | undefined, { isSecure }: Layers): string[] {
  const monthOf = (some: readonly Share[], key: keyof Cost = "billedBytes"): number =>
    MONTH_SECONDS * sumOf(some, (share) => share[key]);
  const senders = Array.from(
    Map.groupBy(shares, ({ sender }) => sender),
    ([sender, own]) => [sender, monthOf(own)] as const,
  )
    .filter(([, bytes]) => bytes > 0).sort(([, first], [, second]) => second - first);
  const most = senders.slice(0, MAX_NAMED_SENDERS).map(([sender, bytes]) =>
    `${sender} (${Math.round(100 * bytes / monthOf(shares))} %)`
  );
  const lines = [
    `mqtt: about ${describeMegabytes(monthOf(shares, "socketBytes"))} a month at the socket, which is ` +
    `${describeMegabytes(monthOf(shares))} with ${isSecure ? "TCP and TLS" : "TCP"}, if it runs day and night` +
    (senders.length > 1 ? `. The most is for ${most.join(", ")}` : ""),
  ];
  if (budgetMb === undefined || monthOf(shares) <= budgetMb * 1e6) return lines;
  const fixedBytes = monthOf(shares.filter(({ isRaw }) => !isRaw));
  return [
    ...lines,
    fixedBytes < budgetMb * 1e6
      ? `mqtt: that is beyond the budget of ${budgetMb} MB, so raw readings will be thinned`
      : `mqtt: the budget of ${budgetMb} MB cannot be kept, since ${describeMegabytes(fixedBytes)} are for ` +
        "counts, windows, urgent devices and the keep-alive. Raise it, or mqtt.keepAliveSeconds.",
  ];
}

function shareOf({ device, subtopic, isWindow }: MessageStream, cost: Cost, perSecond: number): Share {
  const isRaw = !subtopic && !isWindow && (device.priority ?? DEFAULT_PRIORITY) > RECORD_PRIORITY;
  return { sender: device.name, isRaw, ...scaled(cost, perSecond) };
}

/** The messages of one beat leave in one write, whose cost is shared out by their sizes. */
function sharesOfBeat(streams: readonly MessageStream[], shaper: Shaper, layers: Layers): Share[] {
  const publications = streams.map((stream) => publicationsOf(stream, shaper));
  const cost = costOf(publications.flat(), shaper, layers);
  return streams.map((stream, index) => {
    const share = costOf(publications[index], shaper, layers).socketBytes / cost.socketBytes || 0;
    return shareOf(stream, cost, share * perSecondOf(stream));
  });
}

function publicationsOf(stream: MessageStream, shaper: Shaper): Publication[] {
  // An alias takes about as much as a name of one letter.
  const isAliased = shaper.settings.aliases === true;
  return shaper.shape(
    sampleMessage(isAliased ? { ...stream, specs: stream.specs.map((spec) => ({ ...spec, name: "a" })) } : stream, 0),
  );
}

/** Makes one batch as it would be gathered, and shares its cost out by the sizes of the readings. */
function sharesOfBatches(streams: readonly MessageStream[], shaper: Shaper, layers: Layers): Share[] {
  if (streams.length === 0) return [];
  const sizes = streams.map((stream) =>
    byteLength(shaper.encoding.batch!.encode([shaper.named(sampleMessage(stream, 0))]))
  );
  const bytesPerSecond = streams.reduce((sum, stream, index) => sum + sizes[index] * perSecondOf(stream), 0);
  const readingsPerSecond = sumOf(streams, perSecondOf);
  const maxBytes = batchLimitBytes(shaper, shaper.settings.maxPacketBytes);
  const spanMs = Math.min(
    shaper.settings.batch!.maxMs,
    1000 * maxBytes / bytesPerSecond,
    1000 * MAX_SAMPLED_READINGS / readingsPerSecond,
  );
  const quickestMs = streams.reduce((ms, { periodMs }) => Math.min(ms, periodMs), Infinity);
  const messages: StoredMessage[] = [];
  let sampledBytes = 0;
  for (const [index, stream] of streams.entries()) {
    const count = stream.periodMs === quickestMs
      ? Math.ceil(spanMs / quickestMs)
      : Math.round(spanMs / stream.periodMs);
    for (let turn = 0; turn < count && sampledBytes < maxBytes; turn++, sampledBytes += sizes[index]) {
      messages.push(sampleMessage(stream, turn));
    }
  }
  const cost = costOf([shaper.shapeBatch(messages)], shaper, layers);
  return streams.map((stream, index) => shareOf(stream, cost, perSecondOf(stream) * sizes[index] / sampledBytes));
}

/** For publications that leave in one write. */
function costOf(publications: readonly Publication[], { identity }: Shaper, layers: Layers): Cost {
  const sentBytes = sumOf(publications, ({ topic, payload, qos }) => {
    // The length of the topic, the packet id and the length of the properties.
    const bytes = 3 + Buffer.byteLength(expandTokens(topic, identity)) + (qos > 0 ? 2 : 0) + byteLength(payload);
    return bytes + (bytes < 128 ? 2 : 3);
  });
  const [answers, releases] = [1, 2].map((least) => publications.filter(({ qos }) => qos >= least).length);
  const first = exchangeCost(sentBytes, answers, layers);
  if (releases === 0) return first;
  const release = exchangeCost(ACKNOWLEDGEMENT_BYTES * releases, releases, layers);
  return { socketBytes: first.socketBytes + release.socketBytes, billedBytes: first.billedBytes + release.billedBytes };
}

function exchangeCost(sentBytes: number, answers: number, layers: Layers, answerBytes = ACKNOWLEDGEMENT_BYTES): Cost {
  const segments = Math.ceil(answers / ANSWERS_PER_SEGMENT);
  const answering = answers * answerBytes + segments * (framedBytes(1, layers) - 1 + acknowledgementBytes(1, false));
  const billedBytes = framedBytes(sentBytes, layers) + acknowledgementBytes(sentBytes, answers > 0) + answering;
  return { socketBytes: sentBytes + answers * answerBytes, billedBytes };
}

function scaled({ socketBytes, billedBytes }: Cost, factor: number): Cost {
  return { socketBytes: factor * socketBytes, billedBytes: factor * billedBytes };
}

function byteLength(content: Content): number {
  return typeof content === "string" ? Buffer.byteLength(content) : content.length;
}
