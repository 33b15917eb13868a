// The devices and their points as OPC UA nodes.

import {
  type IAddressSpace,
  type ISessionContext,
  type Namespace,
  type UAObject,
  type UAVariable,
  WellKnownRoles,
} from "node-opcua-address-space";
import {
  AccessLevelFlag,
  DataType,
  type DataValue,
  HistoryReadResult,
  makePermissionFlag,
  NodeId,
  type StatusCode,
  StatusCodes,
  type Variant,
  VariantArrayType,
  type VariantOptions,
} from "node-opcua-client";
import { Range } from "node-opcua-data-access";
import { attempt } from "../../core/base/attempt.ts";
import { messageOf, Refusal, type RefusalKind } from "../../core/base/errors.ts";
import type { PointSpec } from "../../core/pipeline/points/point.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import type { DeviceLayout, NodeReading } from "./messages.ts";
import { unitOf } from "./units.ts";

const NAMESPACE_URI = "urn:sluice:devices";
const MAX_OPEN_WRITES = 1000;
const NO_VALUE = { dataType: DataType.Null };

const DATA_TYPES: Record<PointSpec["type"], DataType> = {
  bool: DataType.Boolean,
  int16: DataType.Int16,
  uint16: DataType.UInt16,
  int32: DataType.Int32,
  uint32: DataType.UInt32,
  int64: DataType.Int64,
  uint64: DataType.UInt64,
  float32: DataType.Float,
  float64: DataType.Double,
  string: DataType.String,
};

const WRITE_STATUS: Partial<Record<RefusalKind, StatusCode>> = {
  invalid: StatusCodes.BadOutOfRange,
  tooLarge: StatusCodes.BadOutOfRange,
  readOnly: StatusCodes.BadNotWritable,
  unavailable: StatusCodes.BadNoCommunication,
  deviceRefused: StatusCodes.BadDeviceFailure,
  outcomeUnknown: StatusCodes.BadTimeout,
};

type Write = (device: string, point: string, value: PointValue, context: ISessionContext) => Promise<void>;

interface PointNode {
  node: UAVariable;
  spec: PointSpec;
}

export class PointNodes {
  readonly #namespace: Namespace;
  readonly #devices = new Map<string, { node: UAObject; points: Map<string, PointNode> }>();
  #byIndex = new Map<number, PointNode>();
  readonly #openWrites = new Set<Promise<unknown>>();

  constructor(readonly addressSpace: IAddressSpace, readonly write: Write, readonly warn: (message: string) => void) {
    this.#namespace = addressSpace.registerNamespace(NAMESPACE_URI) as Namespace;
    const reading = makePermissionFlag("Browse | Read");
    this.#namespace.setDefaultRolePermissions([
      { roleId: WellKnownRoles.Anonymous, permissions: reading },
      { roleId: WellKnownRoles.AuthenticatedUser, permissions: reading },
      { roleId: WellKnownRoles.Operator, permissions: makePermissionFlag("Browse | Read | Write") },
    ]);
  }

  /** Adds and removes nodes to match. A node that stays keeps its subscriptions. */
  arrange(layouts: DeviceLayout[]): void {
    this.#byIndex = new Map();
    const names = new Set(layouts.map(({ name }) => name));
    for (const [name, { node }] of this.#devices) {
      if (names.has(name)) continue;
      this.#namespace.deleteNode(node);
      this.#devices.delete(name);
    }
    for (const layout of layouts) this.#arrangeDevice(layout);
  }

  update(readings: NodeReading[]): void {
    for (const [index, value, timeMs, quality] of readings) {
      // Its device may have been removed since.
      const { node, spec } = this.#byIndex.get(index) ?? {};
      if (node === undefined) continue;
      try {
        node.setValueFromSource(toVariant(DATA_TYPES[spec!.type], value), StatusCodes[quality], new Date(timeMs));
      } catch (error) {
        this.warn(`the value of ${node.nodeId.value} cannot be served: ${messageOf(error)}`);
        // The value before it must not go on as good.
        attempt(() => node.setValueFromSource(NO_VALUE, StatusCodes.BadInternalError, new Date(timeMs)));
      }
    }
  }

  async writesFinished(): Promise<void> {
    await Promise.allSettled(this.#openWrites);
  }

  #arrangeDevice({ name, points: specs, firstIndex }: DeviceLayout): void {
    const namespace = this.#namespace;
    const device = this.#devices.get(name) ?? {
      points: new Map<string, PointNode>(),
      node: namespace.addObject({
        nodeId: nodeIdOf(namespace, name),
        browseName: { name, namespaceIndex: namespace.index },
        organizedBy: this.addressSpace.rootFolder.objects,
      }),
    };
    this.#devices.set(name, device);
    const kinds = new Map(specs.map((spec) => [spec.name, kindOf(spec)]));
    for (const { node, spec } of device.points.values()) {
      if (kinds.get(spec.name) === kindOf(spec)) continue;
      namespace.deleteNode(node);
      device.points.delete(spec.name);
    }
    for (const [offset, spec] of specs.entries()) {
      const before = device.points.get(spec.name);
      const point = { node: before?.node ?? this.#addPoint(device.node, name, spec), spec };
      this.#describe(point, before?.spec);
      device.points.set(spec.name, point);
      this.#byIndex.set(firstIndex + offset, point);
    }
  }

  #addPoint(device: UAObject, deviceName: string, spec: PointSpec): UAVariable {
    const dataType = DATA_TYPES[spec.type];
    const node = this.#namespace.addVariable({
      nodeId: nodeIdOf(this.#namespace, `${deviceName}/${spec.name}`),
      browseName: { name: spec.name, namespaceIndex: this.#namespace.index },
      componentOf: device,
      typeDefinition: typeDefinitionOf(spec),
      dataType,
      valueRank: -1,
      minimumSamplingInterval: 0,
    });
    node.setValueFromSource(NO_VALUE, StatusCodes.BadWaitingForInitialData);
    // The library's own would serve the written value as if it had been read.
    const writeValue = (
      context: ISessionContext,
      dataValue: DataValue,
      range: { isEmpty(): boolean } | null,
      done: (error: null, status: StatusCode) => void,
    ): void => {
      const refusal = refuseWrite(node, dataType, context, dataValue, range?.isEmpty() === false);
      if (refusal !== undefined) return done(null, refusal);
      this.#write(deviceName, spec.name, fromVariant(dataValue.value), context).then((status) => done(null, status));
    };
    return Object.assign(node, { writeValue, _historyRead: refuseHistory });
  }

  /** Sets all that can change while the node stays. */
  #describe({ node, spec }: PointNode, before: PointSpec | undefined): void {
    const accessLevel = AccessLevelFlag.CurrentRead | (spec.writable ? AccessLevelFlag.CurrentWrite : 0);
    Object.assign(node, { accessLevel, userAccessLevel: accessLevel });
    const { unit, min, max, description } = spec;
    if (description !== before?.description) node.setDescription(description ?? "");
    if (unit === before?.unit && min === before?.min && max === before?.max) return;
    this.#setProperty(node, "EngineeringUnits", "EUInformation", unit === undefined ? undefined : unitOf(unit));
    // NaN stands for a limit that is not known (part 8, 5.6.2).
    const range = hasRange(spec) ? new Range({ low: min ?? NaN, high: max ?? NaN }) : undefined;
    this.#setProperty(node, "EURange", "Range", range);
    // Subscribers learn from a bit in the status that they should read the properties again.
    if (before !== undefined) (node as UAVariable & { handle_semantic_changed(): void }).handle_semantic_changed();
  }

  #setProperty(node: UAVariable, name: string, dataType: string, content: object | undefined): void {
    const nodeId = nodeIdOf(this.#namespace, `${node.nodeId.value}/${name}`);
    const property = this.#namespace.findNode(nodeId) as UAVariable | null;
    if (content === undefined) return void (property && this.#namespace.deleteNode(property));
    const value = { dataType: DataType.ExtensionObject, value: content };
    if (property) return property.setValueFromSource(value);
    this.#namespace.addVariable({
      nodeId,
      browseName: { name, namespaceIndex: 0 },
      propertyOf: node,
      typeDefinition: "PropertyType",
      dataType,
      accessLevel: AccessLevelFlag.CurrentRead,
      userAccessLevel: AccessLevelFlag.CurrentRead,
      value,
    });
  }

  async #write(device: string, point: string, value: PointValue, context: ISessionContext): Promise<StatusCode> {
    if (typeof value === "number" && !Number.isFinite(value)) return StatusCodes.BadOutOfRange;
    if (this.#openWrites.size >= MAX_OPEN_WRITES) return StatusCodes.BadTooManyOperations;
    const write = this.write(device, point, value, context);
    this.#openWrites.add(write);
    try {
      await write;
      return StatusCodes.Good;
    } catch (error) {
      return (error instanceof Refusal ? WRITE_STATUS[error.kind] : undefined) ?? StatusCodes.BadInternalError;
    } finally {
      this.#openWrites.delete(write);
    }
  }
}

// Not as text, in which the library would read a name's ";" as syntax.
function nodeIdOf({ index }: Namespace, id: string): NodeId {
  return new NodeId(NodeId.NodeIdType.STRING, id, index);
}

function refuseWrite(
  node: UAVariable,
  dataType: DataType,
  context: ISessionContext,
  { value, statusCode }: DataValue,
  hasIndexRange: boolean,
): StatusCode | undefined {
  if (!node.isWritable(context)) return StatusCodes.BadNotWritable;
  if (!node.isUserWritable(context)) return StatusCodes.BadUserAccessDenied;
  if (hasIndexRange || statusCode.isNotGood()) return StatusCodes.BadWriteNotSupported;
  const fits = value.dataType === dataType && value.arrayType === VariantArrayType.Scalar && value.value !== null;
  return fits ? undefined : StatusCodes.BadTypeMismatch;
}

function refuseHistory(...args: unknown[]): void {
  const done = args.at(-1) as (error: null, result: HistoryReadResult) => void;
  done(null, new HistoryReadResult({ statusCode: StatusCodes.BadHistoryOperationUnsupported }));
}

function isNumeric({ type }: PointSpec): boolean {
  return type !== "bool" && type !== "string";
}

function hasRange(spec: PointSpec): boolean {
  return isNumeric(spec) && (spec.min ?? spec.max) !== undefined;
}

function typeDefinitionOf(spec: PointSpec): string {
  if (hasRange(spec)) return "AnalogItemType";
  return isNumeric(spec) && spec.unit !== undefined ? "BaseAnalogType" : "BaseDataVariableType";
}

/** What a node cannot change. */
function kindOf(spec: PointSpec): string {
  return `${spec.type} ${typeDefinitionOf(spec)}`;
}

function toVariant(dataType: DataType, value: PointValue | null): VariantOptions {
  if (value === null) return NO_VALUE;
  return { dataType, arrayType: VariantArrayType.Scalar, value: is64Bit(dataType) ? toWords(BigInt(value)) : value };
}

function is64Bit(dataType: DataType): boolean {
  return dataType === DataType.Int64 || dataType === DataType.UInt64;
}

function toWords(value: bigint): [high: number, low: number] {
  return [Number(BigInt.asUintN(32, value >> 32n)), Number(BigInt.asUintN(32, value))];
}

function fromVariant({ dataType, value }: Variant): PointValue {
  if (!is64Bit(dataType)) return value;
  const bits = BigInt(value[0] >>> 0) << 32n | BigInt(value[1] >>> 0);
  return dataType === DataType.Int64 ? BigInt.asIntN(64, bits) : bits;
}
