// The SunSpec information models that Sluice reads, under the names that the SunSpec Alliance gives their points.

import type { PointKind } from "../../../core/pipeline/points/point.ts";
import type { RegisterType } from "../protocol/register_codec.ts";

const FLOAT_NO_DATA = ["0x7FC00000", "0xFFFFFFFF"];

/**
 * The raw values with which each type says "not implemented". An "acc" is an accumulator, and a "stored" an energy that
 * a battery holds or can hold.
 */
export const TYPES = {
  int16: { type: "int16", noData: "0x8000" },
  uint16: { type: "uint16", noData: "0xFFFF" },
  uint32: { type: "uint32", noData: "0xFFFFFFFF" },
  stored16: { type: "uint16", noData: "0xFFFF", kind: "level" },
  acc32: { type: "uint32", noData: "0", kind: "counter" },
  // The models from 700 on declare their accumulators as uint64, in which 0 is a value.
  acc64: { type: "uint64", noData: "0xFFFFFFFFFFFFFFFF", kind: "counter" },
  float32: { type: "float32", noData: FLOAT_NO_DATA },
  accFloat32: { type: "float32", noData: FLOAT_NO_DATA, kind: "counter" },
  string: { type: "string" },
} satisfies Record<string, { type: RegisterType; noData?: string | string[]; kind?: PointKind }>;

export interface ModelPoint {
  name: string;
  /** From the end of the model's header, or from the start of its repeating block. */
  offset: number;
  type: keyof typeof TYPES;
  registers?: number;
  unit?: string;
  /** The offset of its scale factor, which is never in a repeating block. */
  factorAt?: number;
  map?: Record<number, string>;
}

export interface SunSpecModel {
  /** Its points' names start with this. */
  prefix: string;
  points: ModelPoint[];
  repeats?: { prefix: string; offset: number; registers: number; points: ModelPoint[] };
}

/** Points of one kind that follow each other. */
function run(offset: number, names: string, type: ModelPoint["type"], unit?: string, factorAt?: number): ModelPoint[] {
  const size = Number(/\d+/.exec(type)) / 16;
  return names.split(" ").map((name, index) => ({ name, offset: offset + index * size, type, unit, factorAt }));
}

function text(offset: number, name: string, registers: number): ModelPoint {
  return { name, offset, type: "string", registers };
}

function state(offset: number, name: string, first: number, names: string, more = {}): ModelPoint {
  const map = Object.fromEntries(names.split(" ").map((label, index) => [first + index, label]));
  return { name, offset, type: "uint16", map: { ...map, ...more } };
}

function phased(name: string, infix: string): string {
  return `${name} ${name}${infix}A ${name}${infix}B ${name}${infix}C`;
}

/** A float model has the same measurements in the same order, with no scale factors between them. */
function asFloats(points: ModelPoint[]): ModelPoint[] {
  return points.map(({ name, unit, type }, index) => ({
    name,
    unit,
    offset: index * 2,
    type: type === "acc32" ? "accFloat32" : "float32",
  }));
}

const OPERATING_STATES = "OFF SLEEPING STARTING MPPT THROTTLED SHUTTING_DOWN FAULT STANDBY";
const CHARGE_STATES = "OFF EMPTY DISCHARGING CHARGING FULL HOLDING TESTING";

const INVERTER_MEASUREMENTS = [
  run(0, phased("A", "ph"), "uint16", "A", 4),
  run(5, "PPVphAB PPVphBC PPVphCA PhVphA PhVphB PhVphC", "uint16", "V", 11),
  run(12, "W", "int16", "W", 13),
  run(14, "Hz", "uint16", "Hz", 15),
  run(16, "VA", "int16", "VA", 17),
  run(18, "VAr", "int16", "var", 19),
  run(20, "PF", "int16", undefined, 21),
  run(22, "WH", "acc32", "Wh", 24),
  run(25, "DCA", "uint16", "A", 26),
  run(27, "DCV", "uint16", "V", 28),
  run(29, "DCW", "int16", "W", 30),
  run(31, "TmpCab TmpSnk TmpTrns TmpOt", "int16", "°C", 35),
].flat();

function inverter(measurements: ModelPoint[], stateAt: number): SunSpecModel {
  const points = [
    measurements,
    state(stateAt, "St", 1, OPERATING_STATES),
    run(stateAt + 1, "StVnd", "uint16"),
    run(stateAt + 2, "Evt1 Evt2 EvtVnd1 EvtVnd2 EvtVnd3 EvtVnd4", "uint32"),
  ];
  return { prefix: "inverter", points: points.flat() };
}

const energies = (...names: string[]): string => names.map((name) => phased(name, "Ph")).join(" ");
const METER_MEASUREMENTS = [
  run(0, phased("A", "ph"), "int16", "A", 4),
  run(5, `${phased("PhV", "ph")} PPV PPVphAB PPVphBC PPVphCA`, "int16", "V", 13),
  run(14, "Hz", "int16", "Hz", 15),
  run(16, phased("W", "ph"), "int16", "W", 20),
  run(21, phased("VA", "ph"), "int16", "VA", 25),
  run(26, phased("VAR", "ph"), "int16", "var", 30),
  run(31, phased("PF", "ph"), "int16", undefined, 35),
  run(36, energies("TotWhExp", "TotWhImp"), "acc32", "Wh", 52),
  run(53, energies("TotVAhExp", "TotVAhImp"), "acc32", "VAh", 69),
  run(70, energies("TotVArhImpQ1", "TotVArhImpQ2", "TotVArhExpQ3", "TotVArhExpQ4"), "acc32", "varh", 102),
].flat();

function meter(measurements: ModelPoint[], eventsAt: number): SunSpecModel {
  return { prefix: "meter", points: [...measurements, ...run(eventsAt, "Evt", "uint32")] };
}

function derPowers(offset: number, phase: string): ModelPoint[] {
  return [
    run(offset, `W${phase}`, "int16", "W", 114),
    run(offset + 1, `VA${phase}`, "int16", "VA", 116),
    run(offset + 2, `Var${phase}`, "int16", "var", 117),
    run(offset + 3, `PF${phase}`, "int16", undefined, 115),
    run(offset + 4, `A${phase}`, "int16", "A", 111),
  ].flat();
}

function derEnergies(offset: number, phase: string): ModelPoint[] {
  return [
    ...run(offset, `TotWhInj${phase} TotWhAbs${phase}`, "acc64", "Wh", 118),
    ...run(offset + 8, `TotVarhInj${phase} TotVarhAbs${phase}`, "acc64", "varh", 119),
  ];
}

function model(prefix: string, ...points: (ModelPoint | ModelPoint[])[]): SunSpecModel {
  return { prefix, points: points.flat() };
}

function alike(ids: number[], model: SunSpecModel): Record<number, SunSpecModel> {
  return Object.fromEntries(ids.map((id) => [id, model]));
}

export const MODELS: Record<number, SunSpecModel | undefined> = {
  1: model("common", text(0, "Mn", 16), text(16, "Md", 16), text(40, "Vr", 8), text(48, "SN", 16)),
  ...alike([101, 102, 103], inverter(INVERTER_MEASUREMENTS, 36)),
  ...alike([111, 112, 113], inverter(asFloats(INVERTER_MEASUREMENTS), 46)),
  120: model(
    "nameplate",
    run(1, "WRtg", "uint16", "W", 2),
    run(3, "VARtg", "uint16", "VA", 4),
    run(17, "WHRtg", "stored16", "Wh", 18),
  ),
  123: model(
    "controls",
    run(2, "Conn", "uint16"),
    run(3, "WMaxLimPct", "uint16", "%", 21),
    run(5, "WMaxLimPct_RvrtTms", "uint16", "s"),
    run(7, "WMaxLim_Ena", "uint16"),
  ),
  124: model(
    "storage",
    run(0, "WChaMax", "uint16", "W", 16),
    run(3, "StorCtl_Mod", "uint16"),
    run(5, "MinRsvPct", "uint16", "%", 19),
    run(6, "ChaState", "uint16", "%", 20),
    run(7, "StorAval", "uint16", "Ah", 21),
    run(8, "InBatV", "uint16", "V", 22),
    state(9, "ChaSt", 1, CHARGE_STATES),
    run(10, "OutWRte InWRte", "int16", "%", 23),
    state(15, "ChaGriSet", 0, "PV GRID"),
  ),
  160: {
    ...model("mppt", run(4, "Evt", "uint32")),
    repeats: {
      offset: 8,
      registers: 20,
      ...model(
        "module",
        text(1, "IDStr", 8),
        run(9, "DCA", "uint16", "A", 0),
        run(10, "DCV", "uint16", "V", 1),
        run(11, "DCW", "uint16", "W", 2),
        run(12, "DCWH", "acc32", "Wh", 3),
        run(16, "Tmp", "int16", "°C"),
        state(17, "DCSt", 1, `${OPERATING_STATES} TEST`),
        run(18, "DCEvt", "uint32"),
      ),
    },
  },
  ...alike([201, 202, 203, 204], meter(METER_MEASUREMENTS, 103)),
  ...alike([211, 212, 213, 214], meter(asFloats(METER_MEASUREMENTS), 122)),
  701: model(
    "der",
    state(1, "St", 0, "OFF ON"),
    state(2, "InvSt", 0, "OFF SLEEPING STARTING RUNNING THROTTLED SHUTTING_DOWN FAULT STANDBY"),
    state(3, "ConnSt", 0, "DISCONNECTED CONNECTED"),
    run(4, "Alrm", "uint32"),
    derPowers(8, ""),
    run(13, "LLV LNV", "uint16", "V", 112),
    run(15, "Hz", "uint32", "Hz", 113),
    derEnergies(17, ""),
    run(33, "TmpAmb TmpCab TmpSnk TmpTrns TmpSw TmpOt", "int16", "°C", 120),
    ...["VL1L2 VL1", "VL2L3 VL2", "VL3L1 VL3"].flatMap((voltages, index) => [
      derPowers(39 + 23 * index, `L${index + 1}`),
      run(44 + 23 * index, voltages, "uint16", "V", 112),
      derEnergies(46 + 23 * index, `L${index + 1}`),
    ]),
  ),
  713: model(
    "capacity",
    run(0, "WHRtg WHAvail", "stored16", "Wh", 5),
    run(2, "SoC SoH", "uint16", "%", 6),
    state(4, "Sta", 0, "OK WARNING ERROR"),
  ),
  714: {
    ...model(
      "dc",
      run(3, "DCA", "int16", "A", 13),
      run(4, "DCW", "int16", "W", 15),
      run(5, "DCWhInj DCWhAbs", "acc64", "Wh", 16),
    ),
    repeats: {
      offset: 18,
      registers: 25,
      ...model(
        "port",
        text(2, "IDStr", 8),
        run(10, "DCA", "int16", "A", 13),
        run(11, "DCV", "uint16", "V", 14),
        run(12, "DCW", "int16", "W", 15),
        run(13, "DCWhInj DCWhAbs", "acc64", "Wh", 16),
        run(21, "Tmp", "int16", "°C", 17),
        state(22, "DCSta", 0, "OFF ON WARNING ERROR"),
      ),
    },
  },
  802: model(
    "battery",
    run(0, "AHRtg", "uint16", "Ah", 50),
    run(1, "WHRtg", "stored16", "Wh", 51),
    run(2, "WChaRteMax WDisChaRteMax", "uint16", "W", 52),
    run(9, "SoC", "uint16", "%", 54),
    run(10, "DoD", "uint16", "%", 55),
    run(11, "SoH", "uint16", "%", 56),
    run(12, "NCyc", "uint32"),
    state(14, "ChaSt", 1, CHARGE_STATES),
    state(20, "State", 1, "DISCONNECTED INITIALIZING CONNECTED STANDBY SOC_PROTECTION SUSPENDING", { 99: "FAULT" }),
    run(24, "Evt1 Evt2", "uint32"),
    run(32, "V", "uint16", "V", 57),
    run(35, "CellVMax", "uint16", "V", 58),
    run(38, "CellVMin", "uint16", "V", 58),
    run(42, "A", "int16", "A", 59),
    run(45, "W", "int16", "W", 61),
  ),
};
