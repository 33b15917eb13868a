# The gateway of a two-car unit. It hears doors, traction and climate, sums them up for the driver's desk, and
# exchanges door and temperature states with coupled units over the WTB.
Project:
  Name: Two-car unit
  ApplicationId: 410
  DatabaseVersion: 3
  DatabaseDate: 2026-11-02

MvbDevices:
  - { Name: Gateway, Address: 1, KnowDevice: true, BusAdmin: true, ScanOrder: 1 }
  - { Name: Traction, Address: 2, KnowDevice: true, BusAdmin: true, ScanOrder: 2 }
  - { Name: DoorA, Address: 256, KnowDevice: true, ScanOrder: 3 }
  - { Name: DoorB, Address: 272, KnowDevice: true, ScanOrder: 4 }
  - { Name: Climate, Address: 512, KnowDevice: true, ScanOrder: 5 }

MvbDevice:
  Device: Gateway
  AttachType: EMD
  LineUsed: BOTH

WtbDevice:
  MaxNodes: 4
  NodePeriod: 100

TrafficStore:
  - { Name: Traction, TsName: MVB, Port: 32, DsSize: 16, Direction: SINK, PollPeriod: 16, ScanOrder: 1 }
  - { Name: DoorA, TsName: MVB, Port: 256, DsSize: 4, Direction: SINK, PollPeriod: 32, ScanOrder: 1.1 }
  - { Name: DoorB, TsName: MVB, Port: 272, DsSize: 4, Direction: SINK, PollPeriod: 32, ScanOrder: 1.2 }
  - { Name: Climate, TsName: MVB, Port: 512, DsSize: 8, Direction: SINK, PollPeriod: 128, ScanOrder: 3 }
  - { Name: Desk, TsName: MVB, Port: 16, DsSize: 16, Direction: SOURCE, PollPeriod: 64, ScanOrder: 5 }
  # Polled for two other devices, and not stored here.
  - { Name: Brakes, TsName: MVB, Port: 48, DsSize: 32, PollPeriod: 16, ScanOrder: 9, Hide: true }
  - { Name: TrainBus, TsName: WTB, Port: 0, DsSize: 128, Direction: SOURCE }
  - { Name: Memory, TsName: EXT, DsSize: 8 }

MvbBusAdmin:
  Version: 3
  TimeBasicPeriod: 1000
  PeriodsPerMacro: 128

Variables:
  - { Name: Speed, Type: U16, DataSet: Traction, DataAddress: 0, CheckAddress: 126, Timeout: 1000 }
  - { Name: Effort, Type: BP2.16, DataSet: Traction, DataAddress: 16, CheckAddress: 126, Timeout: 1000 }
  - { Name: LineVoltage, Type: R32, DataSet: Traction, DataAddress: 32, CheckAddress: 126, Timeout: 1000 }
  - { Name: MotorTemp, Type: I8, ArraySize: 4, DataSet: Traction, DataAddress: 64, CheckAddress: 126, Timeout: 1000 }
  - { Name: TractionFlags, Type: BS8, DataSet: Traction, DataAddress: 96, CheckAddress: 126, Timeout: 1000 }
  - { Name: DoorAClosed, Type: A2, DataSet: DoorA, DataAddress: 0, CheckAddress: 6, Timeout: 1000 }
  - { Name: DoorABoarded, Type: U16, DataSet: DoorA, DataAddress: 16, CheckAddress: 6, Timeout: 1000 }
  - { Name: DoorBClosed, Type: A2, DataSet: DoorB, DataAddress: 0, CheckAddress: 6, Timeout: 1000 }
  - { Name: DoorBBoarded, Type: U16, DataSet: DoorB, DataAddress: 16, CheckAddress: 6, Timeout: 1000 }
  - { Name: TempA, Type: I16, DataSet: Climate, DataAddress: 0, CheckAddress: 32, Timeout: 2000, Description: 0.1 °C }
  - { Name: TempB, Type: I16, DataSet: Climate, DataAddress: 16, CheckAddress: 34, Timeout: 2000, Description: 0.1 °C }
  - { Name: DoorsClosed, Type: B1, DataSet: Desk, DataAddress: 0, CheckAddress: 8 }
  - { Name: TractionReady, Type: B1, DataSet: Desk, DataAddress: 1, CheckAddress: 10 }
  - { Name: OtherDoorsClosed, Type: B1, DataSet: Desk, DataAddress: 2, CheckAddress: 12 }
  - { Name: Warmest, Type: I16, DataSet: Desk, DataAddress: 16, CheckAddress: 14 }
  - { Name: Boarded, Type: U32, DataSet: Desk, DataAddress: 32, CheckAddress: 80 }
  - { Name: TempSetpoint, Type: I16, DataSet: Desk, DataAddress: 64, CheckAddress: 82, Description: Set by the API }
  - { Name: WtbDoorsClosed, Type: A2, DataSet: TrainBus, DataAddress: 16, Timeout: 1000 }
  - { Name: WtbWarmest, Type: I16, DataSet: TrainBus, DataAddress: 32, CheckAddress: 48, Timeout: 1000 }
  - { Name: WtbSpeed, Type: U16, DataSet: TrainBus, DataAddress: 64, CheckAddress: 50 }
  - { Name: UnitWarmest, Type: I16, DataSet: Memory, DataAddress: 8, CheckAddress: 0, Description: An SDF variable }

DefaultValues:
  - { Name: Temp21, ValByte: 0 }
  - { Name: Temp21Low, ValByte: 210 }

PdmFTFCodes:
  - { Name: Leading, Code: 1 }
  - { Name: Trailing, Code: 2 }

PdmConfig:
  AllowSingleNode: true
  DefaultFTF: Leading
  MarshTime: 100
  MaxUicVeh: 2

PdmProgram:
  - { Result: DoorsClosed, PdmFct: AND, Argument: DoorAClosed, ChkArgValue: ERROR, ChkArgTimeout: ERROR }
  - { Result: DoorsClosed, PdmFct: AND, Argument: DoorBClosed, ChkArgValue: ERROR, ChkArgTimeout: ERROR }
  - { Result: Boarded, PdmFct: SUM, Argument: DoorABoarded, ChkArgValue: ERROR, ChkArgTimeout: ERROR }
  - { Result: Boarded, PdmFct: SUM, Argument: DoorBBoarded, ChkArgValue: ERROR, ChkArgTimeout: ERROR }
  # The top bit of the flags is the fault bit.
  - Result: TractionReady
    Argument: TractionFlags
    BitCastValue: 0
    BitCastNot: true
    ChkArgValue: ERROR
    ChkArgTimeout: ERROR
  # One sensor is enough. With none, the desk gets 21 °C, marked as undefined.
  - { Result: Warmest, PdmFct: MAX, Argument: TempA, ChkArgValue: IGNORE, ChkArgTimeout: IGNORE }
  - { Result: Warmest, PdmFct: MAX, Argument: TempB, ChkArgValue: IGNORE, ChkArgTimeout: IGNORE }
  - { Result: Warmest, PdmFct: DEFAULT, OnErrorValue: DEFAULT, DefValue: Temp21, OnErrorCheck: UNDEFINED }
  - { MarshMode: EXP, Result: WtbDoorsClosed, Argument: DoorsClosed, ChkArgValue: ERROR }
  - { MarshMode: EXP, Result: WtbWarmest, Argument: Warmest, ChkArgValue: ERROR }
  - {
      MarshMode: EXP,
      FTFrequired: Leading,
      Result: WtbSpeed,
      Argument: Speed,
      ChkArgValue: ERROR,
      ChkArgTimeout: ERROR,
    }
  - { MarshMode: IMP, Result: OtherDoorsClosed, PdmFct: AND, Argument: WtbDoorsClosed, ChkArgTimeout: ERROR }
  - MarshMode: IMP
    Result: UnitWarmest
    Argument: WtbWarmest
    SDFMode: true
    SDFUicSort: true
    ChkArgValue: ERROR
    ChkArgTimeout: ERROR
