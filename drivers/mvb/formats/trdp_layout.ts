// The variables of a data-set in a TRDP device description. On the wire, its elements follow one another with no gaps.

import { quote } from "../../../core/base/text.ts";
import { MAX_DATASET_BYTES, REST_OF_PACKET } from "../project/tables.ts";
import { TRDP_TYPES, VAR_TYPES, type VarType } from "../var_types.ts";

export interface XmlNode {
  getAttribute(name: string): string | null;
  readonly localName: string;
  readonly children: XmlNode[];
}

export interface DatasetField {
  path: string;
  type: VarType;
  offsetBytes: number;
  arraySize?: number;
  lengthFrom?: DatasetField | typeof REST_OF_PACKET;
  /** The dynamic array of data-sets that it is a field of. */
  record?: string;
  element: XmlNode;
}

/** A data-set that cannot be described. */
export class LayoutError extends Error {
  override name = "LayoutError";
}

// TCNOpen stops at 5.
const MAX_DEPTH = 8;
const MAX_FIELDS = 2 * MAX_DATASET_BYTES;

export function attributeOf(node: XmlNode | undefined, name: string): string | undefined {
  return node?.getAttribute(name)?.trim() || undefined;
}

export function childrenOf(node: XmlNode, name: string): XmlNode[] {
  return node.children.filter(({ localName }) => localName === name);
}

/** `dataSets` are by id. Throws a LayoutError. */
export function layOut(top: XmlNode, dataSets: Map<string, XmlNode>): { fields: DatasetField[]; sizeBytes: number } {
  const fields: DatasetField[] = [];
  let sizeBytes = 0;
  function add(dataSet: XmlNode, prefix: string, depth: number): void {
    const elements = childrenOf(dataSet, "element");
    if (depth > MAX_DEPTH) throw new LayoutError(`it contains itself, or is nested more than ${MAX_DEPTH} deep`);
    if (elements.length === 0) throw new LayoutError("it has a data-set with no elements");
    let previous: DatasetField | undefined;
    for (const [index, element] of elements.entries()) {
      const path = prefix + (attributeOf(element, "name") ?? `element${index + 1}`);
      const typeName = attributeOf(element, "type") ?? "";
      const count = countOf(element, path);
      const type = typeNamed(typeName);
      if (type === undefined) {
        const nested = dataSets.get(typeName);
        if (nested === undefined) throw new LayoutError(`${quote(path)} has the unknown type ${quote(typeName)}`);
        if (count === 0) addRecords(nested, path, isCount(previous) ? previous : REST_OF_PACKET, depth + 1);
        for (let at = 0; at < count; at++) add(nested, count === 1 ? `${path}.` : `${path}[${at}].`, depth + 1);
        previous = undefined;
        continue;
      }
      const lengthFrom = count > 0 ? undefined : isCount(previous) ? previous : REST_OF_PACKET;
      previous = { path, type, offsetBytes: sizeBytes, arraySize: count > 1 ? count : undefined, lengthFrom, element };
      sizeBytes += count * type.bits / 8;
      if (fields.push(previous) > MAX_FIELDS || sizeBytes > MAX_DATASET_BYTES) {
        throw new LayoutError(`it does not fit in the ${MAX_DATASET_BYTES} bytes of process data`);
      }
    }
  }
  function addRecords(dataSet: XmlNode, path: string, lengthFrom: DatasetField["lengthFrom"], depth: number): void {
    const [first, offsetBytes] = [fields.length, sizeBytes];
    add(dataSet, `${path}.`, depth);
    for (const field of fields.slice(first)) {
      if (field.lengthFrom) throw new LayoutError(`${quote(field.path)} is a dynamic array inside another`);
      Object.assign(field, { offsetBytes, lengthFrom, record: path });
    }
    sizeBytes = offsetBytes;
  }
  add(top, "", 0);
  return { fields, sizeBytes };
}

function countOf(element: XmlNode, path: string): number {
  const typed = attributeOf(element, "array-size") ?? "1";
  if (/^\d{1,9}$/.test(typed)) return Number(typed);
  throw new LayoutError(`${quote(path)} has the array-size ${quote(typed)}, which is no whole number`);
}

function typeNamed(typed: string): VarType | undefined {
  const name = /^\d+$/.test(typed) ? Object.keys(TRDP_TYPES)[Number(typed) - 1] : typed.toUpperCase();
  return VAR_TYPES.find((type) => type.name === name || type.shortName === TRDP_TYPES[name]);
}

function isCount(field: DatasetField | undefined): field is DatasetField {
  if (field === undefined || field.arraySize !== undefined || field.lengthFrom !== undefined) return false;
  return (field.type.encoding === "unsigned" || field.type.encoding === "signed") && field.type.bits <= 32;
}
