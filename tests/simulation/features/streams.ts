// Devices that talk without being asked: a scanner on the lines driver, and a satellite receiver.

import { nmea } from "../../support/serial.ts";

const encoder = new TextEncoder();

export function streams(site) {
  const { draw, config } = site;
  if (draw.chance(0.3)) {
    config.devices.scanner = { driver: "lines", host: talk(site, "scanner", 1500, (number) => `line ${number}\n`) };
    judge(site, "scanner", "message", (text) => Number(text.slice(5)), { waitMs: 20, pauseMs: 0 });
  }
  if (draw.chance(0.15)) {
    const sentence = (number) => {
      // Its time runs at half speed, so the gateway must never take it for its own.
      const time = new Date(Date.UTC(2027, 0, 15) + 1000 * number).toISOString().slice(11, 19).replaceAll(":", "");
      return nmea(`GPRMC,${time},A,4807.038,N,01131.000,E,0,${(number / 10).toFixed(1)},150127,,`);
    };
    config.devices.gps = { driver: "nmea", host: talk(site, "gps", 2000, sentence), points: ["heading"] };
    judge(site, "gps", "heading", (degrees) => Math.round(degrees * 10), { waitMs: 1000, pauseMs: 250 });
  }
}

/** Has a device say `textOf` its next number now and then, and returns its address. */
function talk(site, name, everyMs, textOf) {
  /** By number, when the gateway read it. */
  const readAtMs = (site.streams ??= {})[name] = new Map();
  let [connection, number] = [undefined, 0];
  const say = (said) => {
    site.machine.loop.after(everyMs, () => site.isSteady && name === "scanner" || say(site.isSteady ? said : ++number));
    connection?.send(encoder.encode(textOf(said)), () => readAtMs.set(said, [...readAtMs.get(said) ?? [], site.nowMs]));
  };
  say(0);
  site.may(() => (site.note(`${name} hangs up`), connection?.hangUp()));
  site.mayRename(name);
  return site.machine.network.attach((opened) => void (connection = opened));
}

/** A reading is made `pauseMs` after its bytes have come, and may then wait `waitMs` for its flush. */
function judge(site, device, point, numberOf, { waitMs, pauseMs }) {
  site.rule(`what the ${device} says arrives, with its time`, function* () {
    const [readAtMs, arrived] = [site.streams[device], new Set()];
    for (const { value, sentOn, metrics } of site.consumer().valuesOf(device, point)) {
      const timesMs = readAtMs.get(numberOf(value)) ?? [];
      const hasTime = sentOn !== undefined && !metrics.clock_unset;
      if (!timesMs.some((atMs) => !hasTime || site.isRightTime(sentOn, atMs, atMs + pauseMs))) {
        yield `${value} came with the time ${site.sinceStart(sentOn)} ms, and was said at ${timesMs} ms`;
      }
      arrived.add(numberOf(value));
    }
    for (const [number, [atMs]] of readAtMs) {
      const isCutOff = site.had("edit", atMs - 50, atMs + 300) || site.had("off", atMs - 50, atMs + 300);
      if (
        !arrived.has(number) && !isCutOff && !(site.isThinned && device === "gps") &&
        !site.mayBeLost(atMs + pauseMs, waitMs, device === "gps")
      ) {
        yield `number ${number}, said at ${Math.round(atMs)} ms, never arrived`;
      }
    }
  });
}
