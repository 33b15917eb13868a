// The tables of a project, in the order in which one is written.

import {
  constant,
  DATE,
  FLAG,
  FRACTION,
  NAME,
  NOTE,
  optional,
  type ProjectColumn,
  whole,
  withDefault,
} from "./columns.ts";

export const MAX_WTB_ADDRESS = 63;
export const MAX_UIC_VEHICLES = 48;
/** The most that one TRDP datagram carries. */
export const MAX_DATASET_BYTES = 1432;
/** As a LengthFrom. */
export const REST_OF_PACKET = "*";
export const SCAN_LIST = "112=0 16=1";

const WORD = whole(0, 65535);
const WORD_OR_ZERO = withDefault(WORD, 0);
const REFERENCE = optional(NAME);
const ID = optional(whole(0, 2 ** 31 - 1));
const ARGUMENT_CHECK = withDefault(constant("_PdmCheckArg"), "NONE");

export const TABLES = {
  Project: {
    Name: NOTE,
    ApplicationId: WORD_OR_ZERO,
    VehicleApplicationId: WORD_OR_ZERO,
    DatabaseVersion: WORD_OR_ZERO,
    DatabaseDate: optional(DATE),
    CompatibilityLevel: optional(WORD),
    BitOrder: withDefault(constant("_BitOrder"), "MSB_FIRST"),
  },
  MvbDevices: { Name: NAME, Address: whole(0, 4095), KnowDevice: FLAG, BusAdmin: FLAG, ScanOrder: optional(FRACTION) },
  MvbDevice: {
    AttachType: optional(constant("_MvbAttach")),
    LineUsed: optional(constant("_MvbLineMode")),
    TimeMaxReply: withDefault(FRACTION, 42.7),
    Device: NAME,
    DSWSet: WORD_OR_ZERO,
    DSWClear: WORD_OR_ZERO,
  },
  WtbDevice: { MaxNodes: withDefault(whole(1, MAX_WTB_ADDRESS), MAX_WTB_ADDRESS), NodePeriod: optional(WORD) },
  RtpConfigFunDir: { RtpFct: whole(0, 255), Device: NAME, Description: NOTE },
  RtpConfigParam: {
    MaxCalls: optional(WORD),
    MaxRepliers: optional(WORD),
    MaxCredit: withDefault(whole(0, 255), 7),
    CallTimeout: optional(WORD),
  },
  TrafficStore: {
    Name: NAME,
    TsName: constant("_TrafficStores"),
    Port: optional(whole(0, 2 ** 31 - 1)),
    DsSize: whole(0, MAX_DATASET_BYTES),
    Direction: optional(constant("_DataSetDirections")),
    PollPeriod: optional(WORD),
    ScanOrder: optional(FRACTION),
    Hide: FLAG,
    Description: NOTE,
  },
  MvbBusAdmin: {
    NotUsed: NOTE,
    Version: WORD_OR_ZERO,
    TimeReplyMax: withDefault(FRACTION, 42),
    PeriodsPerMacro: withDefault(whole(1, 4096), 1024),
    EpsHigh: FLAG,
    EpsLow: FLAG,
    TimeBasicPeriod: withDefault(whole(1, 65535), 1000),
    MacroCyclesPerTurn: optional(WORD),
    DeviceScanStrategy: FLAG,
    ScanList: withDefault(NOTE, SCAN_LIST),
    Hide: FLAG,
  },
  Variables: {
    ID,
    Name: NAME,
    Type: constant("_VarTypes"),
    ArraySize: optional(whole(1, MAX_DATASET_BYTES)),
    DataSet: NAME,
    // An empty dynamic array may lie just beyond the last bit.
    DataAddress: whole(0, MAX_DATASET_BYTES * 8),
    CheckAddress: optional(whole(0, MAX_DATASET_BYTES * 8 - 1)),
    Timeout: optional(whole(1, 86_400_000)),
    LengthFrom: REFERENCE,
    InRecord: REFERENCE,
    ValueScale: optional(FRACTION),
    ValueOffset: optional(FRACTION),
    ValueUnit: optional(NAME),
    Description: NOTE,
  },
  DefaultValues: { Name: NAME, ValByte: whole(0, 255), Description: NOTE },
  PdmFTFCodes: { Name: NAME, Code: optional(WORD), Description: NOTE },
  PdmConfig: {
    AllowSingleNode: FLAG,
    DefaultFTF: REFERENCE,
    MarshTime: withDefault(whole(1, 65535), 200),
    MaxUicVeh: optional(whole(1, MAX_UIC_VEHICLES)),
    OnErrorValue: withDefault(constant("_PdmCfgErrValue"), "ERROR"),
    OnErrorCheck: withDefault(constant("_CheckVariable"), "ERROR"),
    Description: NOTE,
  },
  PdmProgram: {
    ID,
    ExecOrder: optional(FRACTION),
    MarshMode: withDefault(constant("_PdmMarshMode"), "INT"),
    FTFrequired: REFERENCE,
    Result: NAME,
    PdmFct: withDefault(constant("_PdmFunction"), "COPY"),
    Argument: REFERENCE,
    FTFimport: REFERENCE,
    SDFMode: FLAG,
    SDFUicSort: FLAG,
    BitCastValue: optional(whole(0, 63)),
    BitCastNot: FLAG,
    ChkArgValue: ARGUMENT_CHECK,
    ChkArgTimeout: ARGUMENT_CHECK,
    OnErrorCheck: optional(constant("_CheckVariable")),
    OnErrorValue: optional(constant("_PdmOnErrValue")),
    DefValue: REFERENCE,
    Description: NOTE,
  },
} as const;

export type TableName = keyof typeof TABLES;
export const TABLE_NAMES = Object.keys(TABLES) as readonly TableName[];

export const SINGLE_ROW_TABLES: readonly string[] = [
  "Project",
  "MvbDevice",
  "WtbDevice",
  "RtpConfigParam",
  "MvbBusAdmin",
  "PdmConfig",
] satisfies TableName[];

export function columnsOf(table: TableName): Readonly<Record<string, ProjectColumn>> {
  return TABLES[table];
}

/** Letter case, spaces and underscores do not tell headings apart. */
export function foldHeading(heading: string): string {
  return heading.toLowerCase().replace(/[\s_-]/g, "").replace("knowndevice", "knowdevice");
}

export function tableNamed(name: string): TableName | undefined {
  return name.startsWith("_") ? undefined : TABLE_NAMES.find((table) => foldHeading(table) === foldHeading(name));
}

export function fieldNamed(table: TableName, heading: string): string | undefined {
  const folded = foldHeading(heading);
  return Object.keys(TABLES[table]).find((field) => field.toLowerCase() === folded);
}
