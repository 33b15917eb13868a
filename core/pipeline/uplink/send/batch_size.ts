// The most bytes that a reading can add to a batch, in any of the JSON forms that a batch has.

import { ERROR_SUFFIX } from "../../../input/fields.ts";
import type { Metrics } from "../../points/metrics.ts";
import { POSITION_KEYS } from "../../points/position.ts";
import type { MetricValue } from "../../points/value_types.ts";
import { platformNameOf } from "../../publish/messaging.ts";
import type { Shaper } from "../../publish/shaper.ts";
import type { StoredMessage } from "../../store/message.ts";

/** The longest is such as -0.0000012345678901234567. */
const NUMBER_BYTES = 25;
const SHORT_INTEGER_BYTES = "-99999".length;
const INT64_BYTES = "-9223372036854775808".length;
/** The clock can be set while a batch is gathered, so the time is taken at its longest, and as not yet trusted. */
const FRAME_BYTES = '[{"device":,"sentOn":,"metrics":{,"clock_unset":false,"window_partial":false}}]'.length +
  NUMBER_BYTES;
/** A field that is sent as a metric gets the suffix if it is not finite, and a reason that is shorter than a number. */
const POSITION_BYTES = ',"position":{}'.length +
  POSITION_KEYS.reduce((sum, key) => sum + keyBytes(key + ERROR_SUFFIX) + NUMBER_BYTES, 0);

/** Takes a message that is a reading. */
export function maxBatchedBytes(message: StoredMessage, shaper: Shaper): number {
  const { origin, position, body, sentOn } = message.reading!;
  const metrics = shaper.inDeviceForm(origin, message.reading!.metrics, sentOn);
  const { idMetric } = shaper.settings;
  return FRAME_BYTES + textBytes(platformNameOf(origin.device, shaper.settings)) + metricsBytes(metrics) +
    (shaper.encoding.kept === undefined ? 0 : correctionBytes(metrics, shaper.flags?.namesOf(message.topic) ?? [])) +
    (idMetric === undefined ? 0 : keyBytes(idMetric) + INT64_BYTES) +
    (position === undefined
      ? 0
      : POSITION_KEYS.reduce((sum, key) => sum + extraDigits(position[key]), POSITION_BYTES)) +
    (body === undefined ? 0 : keyBytes("body") + valueBytes(body));
}

/** A reason is taken back by an empty text, in this reading if it has been sent already, and else in a later one. */
function correctionBytes(metrics: Metrics, raised: Iterable<string>): number {
  let bytes = 0;
  for (const name of raised) bytes += keyBytes(name) + textBytes("");
  metrics.reasons?.forEach((reason, at) => {
    if (reason !== null) bytes += keyBytes(metrics.specAt(at).name + ERROR_SUFFIX) + textBytes("");
  });
  return bytes;
}

function metricsBytes(metrics: Metrics): number {
  let bytes = 0;
  for (let at = 0; at < metrics.length; at++) {
    const reason = metrics.reasonAt(at);
    bytes += keyBytes(metrics.specAt(at).name) +
      (reason === null ? valueBytes(metrics.values[at]!) : ERROR_SUFFIX.length + textBytes(reason));
  }
  return bytes;
}

/** With the comma before it, and its colon. */
function keyBytes(name: string): number {
  return textBytes(name) + 2;
}

function valueBytes(value: MetricValue): number {
  switch (typeof value) {
    case "number":
      return Number.isInteger(value) && Math.abs(value) < 100_000
        ? SHORT_INTEGER_BYTES
        : NUMBER_BYTES + extraDigits(value);
    case "boolean":
      return "false".length;
    case "bigint":
      return INT64_BYTES;
    case "string":
      return textBytes(value);
    default:
      return 2 + 4 * Math.ceil(value.length / 3);
  }
}

/** A number that others write with an exponent may be written out. */
function extraDigits(value = 0): number {
  return Math.abs(value) < 1e21 || !Number.isFinite(value) ? 0 : Math.ceil(Math.log10(Math.abs(value)));
}

/** In quotes and in UTF-8. A control character, or half of a surrogate pair, may be written as \u0000. */
function textBytes(text: string): number {
  let bytes = 2;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code < 0x20 || (code & 0xf800) === 0xd800) bytes += 6;
    else if (code < 0x80) bytes += code === 0x22 || code === 0x5c ? 2 : 1;
    else bytes += code < 0x800 ? 2 : 3;
  }
  return bytes;
}
