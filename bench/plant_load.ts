// The plant workload: Modbus TCP devices of 50 points, each polled every 100 ms.

import type { Arrival } from "./rig.ts";

export const DEVICES = 20;
export const POINTS = 50;
export const POLL_MS = 100;

export function plantDevices(hosts: readonly string[]): Record<string, object> {
  const points = Object.fromEntries(
    Array.from({ length: POINTS }, (_, address) => [`point${address}`, { table: "holding", address }]),
  );
  return Object.fromEntries(
    hosts.map((host, index) => [`device${index}`, { driver: "modbus", host, everyMs: POLL_MS, points }]),
  );
}

/** The same number of points, each a float32. */
export function floatMeters(hosts: readonly string[]): Record<string, object> {
  const points = Object.fromEntries(
    Array.from({ length: POINTS }, (_, at) => [`point${at}`, { table: "holding", address: 2 * at, type: "float32" }]),
  );
  return Object.fromEntries(Object.entries(plantDevices(hosts)).map(([name, device]) => [name, { ...device, points }]));
}

export interface Reading {
  device: number;
  sentOn: number;
  /** Which of its device's requests it answers, modulo 65536. Absent if the poll failed. */
  request?: number;
}

/** Throws unless every value is what libmodbus_plant.c gave that device for one request. */
export function verifyReading({ topic, payload }: Arrival): Reading {
  const device = Number(/device(\d+)/.exec(topic)![1]);
  const { sentOn, metrics } = JSON.parse(payload);
  if ("point0_error" in metrics && !("point1" in metrics)) return { device, sentOn };
  let sum = device;
  for (let address = 0; address < POINTS - 1; address++) sum += metrics[`point${address}`];
  if (metrics[`point${POINTS - 1}`] !== sum % 65536) throw new Error(`A value is wrong in ${topic} ${payload}`);
  return { device, sentOn, request: metrics.point0 };
}
