import type { FlowControl, Parity, Rs485Settings } from "./serial_settings.ts";

/** A port's settings as they were read back. */
export interface LineSettings {
  baud: number;
  dataBits: number;
  parity: Parity;
  stopBits: number;
  flowControl: FlowControl[];
  rs485: Rs485Settings | false;
}

export interface Signals {
  cts: boolean;
  dsr: boolean;
  dcd: boolean;
  ri: boolean;
  dtr: boolean;
  rts: boolean;
}

/** What is known about an open port. */
export interface PortStatus {
  /** The device that the port's path led to. */
  device: string;
  settings: LineSettings;
  lowLatency: "on" | "off" | "unavailable";
  /** Since it was opened. Those after the first two are absent if the driver keeps none. */
  counters: {
    receivedBytes: number;
    sentBytes: number;
    framing?: number;
    parity?: number;
    overrun?: number;
    bufferOverrun?: number;
    breaks?: number;
  };
  warnings: string[];
}
