// What a configuration will ask of the disk and of the link, for `sluice check`.

import type { Config } from "../config/config.ts";
import type { DialectRegistry } from "../gateway.ts";
import { storeForecast } from "./store.ts";
import { expectationOf } from "./streams.ts";
import { trafficForecast } from "./traffic.ts";

const MAX_NAMED_DEVICES = 5;

/** A line for each figure, and then what they rest on and what they leave out. */
export async function forecast(config: Config, dialects: DialectRegistry): Promise<string[]> {
  const { streams, assumptions, uncounted } = expectationOf(config.devices);
  const lines = streams.length === 0
    ? []
    : [...storeForecast(streams, config), ...await trafficForecast(streams, config, dialects)];
  if (streams.length > 0) {
    lines.push(
      `These figures assume that ${
        ["values have about four digits and move in small steps", ...assumptions].join("; ")
      }.`,
    );
  }
  if (uncounted.length === 0) return lines;
  const more = uncounted.length > MAX_NAMED_DEVICES ? ` and ${uncounted.length - MAX_NAMED_DEVICES} more` : "";
  const names = uncounted.slice(0, MAX_NAMED_DEVICES).join(", ") + more;
  return [...lines, `Not forecast: what ${names} will send, which the configuration does not tell.`];
}
