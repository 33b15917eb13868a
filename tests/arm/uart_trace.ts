// What the emulated 16550 was told, read from QEMU's trace, in which Sluice and the guest's kernel have no say.
// The trace does not name the UART, so only one may be set up at a time.

const LINE_CONTROL = 3;
const MODEM_CONTROL = 4;
const BREAK_BIT = 0x40;
/** By bits 3 to 5 of the line control register: enable, even, stick. */
const PARITIES = { 0b001: "odd", 0b011: "even", 0b101: "mark", 0b111: "space" };

function writesIn(trace: string) {
  return [...trace.matchAll(/serial_write write addr (0x\w+) val (0x\w+)/g)]
    .map(([, register, value]) => ({ register: Number(register), value: Number(value) }));
}

const lastWrite = (trace: string, wanted: number) =>
  writesIn(trace).findLast(({ register }) => register === wanted).value;

export function lineSettingsIn(trace: string) {
  const control = lastWrite(trace, LINE_CONTROL);
  const dataBits = 5 + (control & 0b11);
  return {
    baud: Number([...trace.matchAll(/baudrate=(\d+)/g)].at(-1)[1]),
    dataBits,
    parity: PARITIES[control >> 3 & 0b111] ?? "none",
    stopBits: !(control & 0b100) ? 1 : dataBits === 5 ? 1.5 : 2,
  };
}

export function modemOutputsIn(trace: string) {
  const control = lastWrite(trace, MODEM_CONTROL);
  return { dtr: (control & 1) !== 0, rts: (control & 2) !== 0 };
}

/** The text that was sent, with [ and ] where a break began and ended. The settings must not change meanwhile. */
export function transmissionIn(trace: string) {
  return writesIn(trace).map(({ register, value }) =>
    register === 0 ? String.fromCharCode(value) : register !== LINE_CONTROL ? "" : value & BREAK_BIT ? "[" : "]"
  ).join("");
}
