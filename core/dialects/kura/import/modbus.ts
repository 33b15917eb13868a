// The settings of ESF's Modbus driver.

import { addPort, type ComponentReader, type ImportDraft, type Section } from "./reader.ts";

const PARITIES = {
  NO_PARITY: "none",
  ODD_PARITY: "odd",
  EVEN_PARITY: "even",
  MARK_PARITY: "mark",
  SPACE_PARITY: "space",
};
const STOP_BITS = { ONE_STOP_BIT: 1, ONE_POINT_FIVE_STOP_BITS: 1.5, TWO_STOP_BITS: 2 };
const WRITE_FUNCTIONS = [[undefined, "multipleRegisters"], ["multipleCoils", "multiple"]];

export interface ModbusLink {
  /** Those that each of its devices gets. */
  keys: Section;
  /** How many unwanted bits, and how many unwanted registers, a read may cross. */
  maxGaps: { bit: number; register: number };
}

/** Nothing if the driver does not say how its devices are reached, or Sluice cannot reach them so. */
export function modbusLink(driver: ComponentReader, draft: ImportDraft): ModbusLink | undefined {
  const place = placeOf(driver, draft);
  if (place === undefined) return undefined;
  const coils = driver.translate("modbus.coil.write.mode", { WRITE_SINGLE_COIL: 0, WRITE_MULTIPLE_COILS: 1 });
  const registers = driver.translate("modbus.holding.register.write.mode", {
    WRITE_SINGLE_REGISTER: 0,
    WRITE_MULTIPLE_REGISTERS: 1,
  });
  // Kura's BlockAggregator crosses a gap that is smaller than this size.
  const maxGap = (kind: string): number =>
    Math.max(0, (driver.takeWithin(`modbus.${kind}.minimum.gap.size`, 0, 2001) ?? 0) - 1);
  return {
    keys: {
      ...place,
      timeoutMs: (driver.takeWithin("modbus.timeout", 1, 60) ?? 0) * 1000 || undefined,
      retries: driver.takeWithin("modbus.transaction.retry", 0, 10),
      maxRegisters: driver.takeWithin("modbus.register.max.transfer.size", 1, 125),
      maxBits: driver.takeWithin("modbus.bit.max.transfer.size", 1, 2000),
      writeFunctions: WRITE_FUNCTIONS[coils ?? 0][registers ?? 0],
      // Kura's driver takes 1 from memory.address before it sends it.
      addressing: "fromOne",
    },
    maxGaps: { bit: maxGap("bit"), register: maxGap("register") },
  };
}

function placeOf(driver: ComponentReader, draft: ImportDraft): Section | undefined {
  const access = driver.translate("access.type", { TCP: "tcp", UDP: "udp", RTU: "rtu" });
  const [address, tcpPort = "502", path] = ["tcp-udp.ip", "tcp-udp.port", "rtu.port.name"].map((name) =>
    driver.take(`modbus.${name}`)
  );
  if ((access === "tcp" || access === "udp") && address !== undefined) {
    driver.ignore(/^modbus\.rtu\./);
    const host = /^[\da-f]*:.*:/i.test(address) ? `[${address}]` : address;
    return { host: `${host}:${tcpPort}`, transport: access === "udp" ? access : undefined };
  }
  if (access !== "rtu" || path === undefined) {
    return void driver.warn("access.type", "it does not say how the device is reached, so its assets are left out");
  }
  const encoding = driver.take("modbus.rtu.encoding") ?? "SERIAL_ENCODING_RTU";
  const framing = /^SERIAL_ENCODING_(RTU|ASCII)$/i.exec(encoding)?.[1].toLowerCase();
  if (framing === undefined) {
    return void driver.warn("modbus.rtu.encoding", `Sluice has nothing like ${encoding}, so its assets are left out`);
  }
  const baud = driver.take("modbus.rtu.baudrate");
  if (baud === undefined) driver.note("modbus.rtu.baudrate", "it is missing. 9600 is written in its place: check it");
  for (const way of ["in", "out"]) driver.translate(`modbus.rtu.flowcontrol${way}`, { FLOW_CONTROL_DISABLED: true });
  const port = addPort(driver, draft, {
    path,
    baud: baud ?? 9600,
    dataBits: driver.take("modbus.rtu.databits"),
    parity: driver.translate("modbus.rtu.parity", PARITIES),
    stopBits: driver.translate("modbus.rtu.stopbits", STOP_BITS),
  });
  return { port, framing };
}
