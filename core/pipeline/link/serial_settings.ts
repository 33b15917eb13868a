export type Parity = "none" | "even" | "odd" | "mark" | "space";

/** "In" holds the device back while Sluice cannot take more. "Out" lets the device hold Sluice back. */
export const FLOW_CONTROLS = ["rtsCtsIn", "rtsCtsOut", "xonXoffIn", "xonXoffOut"] as const;
export type FlowControl = typeof FLOW_CONTROLS[number];

/** The kernel switches the transceiver's direction with RTS. */
export interface Rs485Settings {
  rtsOnSend: boolean;
  delayBeforeSendMs: number;
  delayAfterSendMs: number;
  receiveWhileSending?: boolean;
  terminate?: boolean;
}

export interface SerialSettings {
  path: string;
  /** With `keepsBaud`, only an estimate for pacing. */
  baud: number;
  /** Whether the port stays at the rate that it has. */
  keepsBaud?: boolean;
  dataBits: number;
  parity: Parity;
  stopBits: number;
  flowControl?: readonly FlowControl[];
  /** What is absent, the whole mode or any of its keys, stays as the board declares it. */
  rs485?: Partial<Rs485Settings> | false;
  /** Tried unless false. */
  lowLatency?: boolean;
  dtr?: boolean;
  rts?: boolean;
  /** Whether protocols that separate frames by silence wait for it before they send. */
  interFrameSilence: boolean;
  /** Whether the adapter hands back every byte that is sent, as some RS-485 transceivers do. */
  echo?: boolean;
}

export function characterTimeMs(
  { baud, dataBits, parity, stopBits }: Pick<SerialSettings, "baud" | "dataBits" | "parity" | "stopBits">,
): number {
  const startBits = 1;
  return (startBits + dataBits + (parity === "none" ? 0 : 1) + stopBits) * 1000 / baud;
}

/** Whether a port is named as Kura can name it, by the USB socket that its adapter is in, such as 1-1.2. */
export function isUsbSocket(path: string): boolean {
  return /^\d+-\d+(\.\d+)*$/.test(path);
}
