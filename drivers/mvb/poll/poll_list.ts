// The bus administrator's schedule, and the time that it takes on the bus.

import type { Location } from "../project/findings.ts";
import { type Row, type Rows, settingsOf } from "../project/rows.ts";
import { PROCESS_DATA_BYTES } from "../protocol/telegram.ts";

export const REPLY_TIMES_US: readonly number[] = [22, 42.7, 64, 86];
/** The share of a basic period above which little is left for messages and device scans. */
export const HIGH_LOAD = 0.65;
/** Either gap of a telegram, when the devices are quick and close. */
export const USUAL_GAP_US = 4;
const MASTER_FRAME_US = 22;
const BITS_PER_US = 1.5;
const SLAVE_FRAME_BITS = [33, 49, 81, 153, 297];

export interface PolledPort {
  at: Location;
  name: string;
  port: number;
  sizeBytes: number;
  isPhantom: boolean;
  /** In basic periods. */
  pollPeriod: number;
  scanOrder: number;
  /** With the slowest reply that is allowed. */
  durationUs: number;
}

export interface ListedDevice {
  name: string;
  address: number;
}

export interface PollList {
  basicPeriodUs: number;
  replyTimeUs: number;
  /** In the order in which those of one basic period are sent. */
  polls: PolledPort[];
  /** One for each basic period of the macro period. */
  loadsUs: Float64Array;
  scansAllAddresses: boolean;
  knownDevices: ListedDevice[];
  administrators: ListedDevice[];
}

export function isPollPeriod(periods: number): boolean {
  return periods >= 1 && periods <= 1024 && (periods & (periods - 1)) === 0;
}

export function isScanOrder(scanOrder: number, pollPeriod: number): boolean {
  return scanOrder >= 1 && scanOrder < pollPeriod + 1;
}

export function roundReplyTimeUs(timeUs: number): number {
  return REPLY_TIMES_US.reduce((best, next) => Math.abs(next - timeUs) <= Math.abs(best - timeUs) ? next : best);
}

export function telegramUs(sizeBytes: number, replyTimeUs: number): number {
  const slaveFrameUs = SLAVE_FRAME_BITS[PROCESS_DATA_BYTES.indexOf(sizeBytes)] / BITS_PER_US;
  return MASTER_FRAME_US + replyTimeUs + slaveFrameUs + USUAL_GAP_US;
}

/** Leaves out the rows that break a rule. */
export function buildPollList(rows: Rows): PollList {
  const admin = settingsOf(rows, "MvbBusAdmin");
  const deviceReplyUs = roundReplyTimeUs(settingsOf(rows, "MvbDevice").TimeMaxReply);
  const replyTimeUs = Math.max(deviceReplyUs, rows.MvbBusAdmin.length > 0 ? admin.TimeReplyMax : 0);
  const polls = rows.TrafficStore.flatMap((row): PolledPort[] => {
    const { at, Name: name, Port: port, DsSize: sizeBytes = 0, PollPeriod: pollPeriod, Hide: isPhantom = false } = row;
    const scanOrder = row.ScanOrder ?? 1;
    if (row.TsName !== "MVB" || name === undefined || typeof port !== "number" || !pollPeriod) return [];
    if (!PROCESS_DATA_BYTES.includes(sizeBytes) || !isPollPeriod(pollPeriod)) return [];
    if (!isScanOrder(scanOrder, pollPeriod) || admin.PeriodsPerMacro % pollPeriod !== 0) return [];
    const durationUs = telegramUs(sizeBytes, replyTimeUs);
    return [{ at, name, port, sizeBytes, isPhantom, pollPeriod, scanOrder, durationUs }];
  }).sort((a, b) => fractionOf(a.scanOrder) - fractionOf(b.scanOrder));
  return {
    basicPeriodUs: admin.TimeBasicPeriod,
    replyTimeUs,
    polls,
    loadsUs: loadsOf(polls, admin.PeriodsPerMacro),
    scansAllAddresses: admin.DeviceScanStrategy,
    knownDevices: inScanOrder(rows.MvbDevices.filter(({ KnowDevice }) => KnowDevice)),
    administrators: inScanOrder(rows.MvbDevices.filter(({ BusAdmin }) => BusAdmin)),
  };
}

/** The first basic period in which it is sent, from 0. */
export function phaseOf({ scanOrder }: PolledPort): number {
  return Math.floor(scanOrder) - 1;
}

/** Rounded, so that 1.1 and 2.1 have the same. */
export function fractionOf(scanOrder: number): number {
  return Math.round(scanOrder % 1 * 1e9) / 1e9;
}

export function pollsIn({ polls }: PollList, period: number): PolledPort[] {
  return polls.filter((poll) => period % poll.pollPeriod === phaseOf(poll));
}

export function addLoad(loadsUs: Float64Array, poll: PolledPort): void {
  for (let period = phaseOf(poll); period < loadsUs.length; period += poll.pollPeriod) {
    loadsUs[period] += poll.durationUs;
  }
}

export function loadsOf(polls: readonly PolledPort[], periods: number): Float64Array {
  const loadsUs = new Float64Array(periods);
  for (const poll of polls) addLoad(loadsUs, poll);
  // To the nanosecond, so that the order of adding cannot decide a comparison.
  return loadsUs.map((loadUs) => Math.round(loadUs * 1000) / 1000);
}

export function peakOf(loadsUs: Float64Array): { period: number; loadUs: number } {
  const loadUs = Math.max(...loadsUs);
  return { period: loadsUs.indexOf(loadUs), loadUs };
}

export function percent(loadUs: number, { basicPeriodUs }: PollList): string {
  return `${(100 * loadUs / basicPeriodUs).toFixed(1)} %`;
}

function inScanOrder(devices: Row<"MvbDevices">[]): ListedDevice[] {
  return devices.toSorted((a, b) => (a.ScanOrder ?? Number.MAX_VALUE) - (b.ScanOrder ?? Number.MAX_VALUE))
    .flatMap(({ Name: name, Address: address }) => name && address !== undefined ? { name, address } : []);
}
