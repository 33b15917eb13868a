// What a key takes, as forms need to know it, from the gateway's JSON Schema.

import { type Signal, signal } from "@preact/signals";
import { type ConfigTree, isMap, textAt, type TreePath, valueAt } from "../draft/tree.ts";
import type { KeyTrail } from "../words/label.ts";

export interface SchemaNode {
  type?: string | string[];
  description?: string;
  default?: string | number | boolean;
  enum?: (string | number)[];
  minimum?: number;
  maximum?: number;
  pattern?: string;
  properties?: Record<string, SchemaNode>;
  required?: string[];
  additionalProperties?: SchemaNode | false;
  items?: SchemaNode;
  anyOf?: SchemaNode[];
  allOf?: { if: { properties: { driver: { const: string } } }; then: SchemaNode }[];
  not?: object;
}

export interface ScalarShape {
  kind: "text" | "integer" | "flag" | "choice";
  /** For an integer, the words that it takes as well. */
  choices: string[];
  min?: number;
  max?: number;
  /** Completes "write ...". */
  expected?: string;
  usual?: string;
}

/** A key may take several of these forms. */
export interface KeyShape {
  scalar?: ScalarShape;
  /** A map with fixed keys. */
  fields?: Record<string, KeyShape>;
  required: string[];
  /** A map whose keys the user chooses. */
  entries?: KeyShape;
  items?: KeyShape;
  /** A device, whose keys depend on its driver. */
  byDriver?: Record<string, KeyShape>;
}

/** A key of the draft, with all that is needed to show it. */
export interface FormKey {
  path: TreePath;
  trail: KeyTrail;
  shape: KeyShape;
}

const TEXT: KeyShape = { scalar: { kind: "text", choices: [] }, required: [] };
const ANYTHING: KeyShape = { ...TEXT };
Object.assign(ANYTHING, { entries: ANYTHING, items: ANYTHING });

/** Of the whole configuration, once it has been fetched. */
export const rootShape: Signal<KeyShape | undefined> = signal();

function branchesOf({ anyOf, ...own }: SchemaNode): SchemaNode[] {
  // A pattern only admits other spellings of the branch beside it.
  return anyOf?.filter(({ pattern }) => pattern === undefined).flatMap((branch) => branchesOf({ ...own, ...branch })) ??
    [own];
}

export function shapeOf(schema: SchemaNode): KeyShape {
  const branches = branchesOf(schema);
  const shape: KeyShape = { required: [], scalar: scalarOf(branches) };
  for (const { properties, required = [], additionalProperties, items, allOf } of branches) {
    if (allOf) {
      shape.byDriver = Object.fromEntries(allOf.map((each) => [each.if.properties.driver.const, shapeOf(each.then)]));
    } else if (properties) {
      const offered = Object.entries(properties).filter(([, { not }]) => not === undefined);
      shape.fields = Object.fromEntries(offered.map(([key, each]) => [key, shapeOf(each)]));
      shape.required = required;
    } else if (additionalProperties) shape.entries = shapeOf(additionalProperties);
    else if (items) shape.items = shapeOf(items) === ANYTHING ? TEXT : shapeOf(items);
  }
  return shape.scalar ?? shape.fields ?? shape.entries ?? shape.items ?? shape.byDriver ? shape : ANYTHING;
}

function scalarOf(branches: SchemaNode[]): ScalarShape | undefined {
  const scalars = branches.filter((each) =>
    each.enum ?? (each.type && each.type !== "object" && each.type !== "array")
  );
  const [first] = scalars;
  if (first === undefined) return undefined;
  const choices = [...new Set(scalars.flatMap((each) => each.enum ?? []).map(String))];
  const kind = first.type === "boolean"
    ? "flag"
    : first.type === "integer"
    ? "integer"
    : first.enum
    ? "choice"
    : "text";
  const usual = first.default === undefined ? undefined : `${first.default}`;
  return { kind, choices, min: first.minimum, max: first.maximum, expected: first.description, usual };
}

/** Nothing for a key that the parent does not take. `value` is the parent's. */
export function childOf({ path, trail, shape }: FormKey, key: string, value?: ConfigTree): FormKey | undefined {
  const below = [...path, key];
  if (Array.isArray(value) && shape.items) return { path: below, trail, shape: shape.items };
  if (shape.fields) {
    return Object.hasOwn(shape.fields, key)
      ? { path: below, trail: [...trail, key], shape: shape.fields[key] }
      : undefined;
  }
  const byDriver = shape.entries?.byDriver;
  if (byDriver === undefined) return shape.entries && { path: below, trail, shape: shape.entries };
  const driver = textAt(value, [key, "driver"])?.trim().toLowerCase() ?? "";
  return Object.hasOwn(byDriver, driver) ? { path: below, trail: [driver], shape: byDriver[driver] } : undefined;
}

export function keyAt(tree: ConfigTree | undefined, path: TreePath): FormKey | undefined {
  let key: FormKey | undefined = rootShape.value && { path: [], trail: [], shape: rootShape.value };
  for (const name of path) key &&= childOf(key, name, valueAt(tree, key.path));
  return key;
}

/** What a new entry or item starts as. */
export function blankOf({ scalar }: KeyShape): ConfigTree {
  return scalar === undefined ? {} : scalar.kind === "choice" ? scalar.choices[0] : "";
}

/** The form in which a key is shown, which is that of its value if it has one. */
export function formOf(shape: KeyShape, value: ConfigTree | undefined): "scalar" | "fields" | "entries" | "items" {
  if (isMap(value) && (shape.fields ?? shape.entries)) return shape.fields ? "fields" : "entries";
  if (shape === ANYTHING) return Array.isArray(value) ? "items" : value === undefined ? "entries" : "scalar";
  if (shape.items) return "items";
  return shape.scalar ? "scalar" : shape.fields ? "fields" : "entries";
}
