// A configuration as plain values. Every value in it is text, as in the file, and no function here changes a tree.

export type ConfigTree = string | null | ConfigTree[] | ConfigMap;
export type ConfigMap = { [key: string]: ConfigTree };
export type TreePath = readonly string[];

export function isMap(tree: unknown): tree is ConfigMap {
  return typeof tree === "object" && tree !== null && !Array.isArray(tree);
}

export function valueAt(tree: ConfigTree | undefined, path: TreePath): ConfigTree | undefined {
  for (const key of path) {
    if (typeof tree !== "object" || tree === null || !Object.hasOwn(tree, key)) return undefined;
    tree = (tree as ConfigMap)[key];
  }
  return tree;
}

/** Empty for anything but a map. */
export function mapAt(tree: ConfigTree | undefined, path: TreePath): ConfigMap {
  const value = valueAt(tree, path);
  return isMap(value) ? value : {};
}

export function textAt(tree: ConfigTree | undefined, path: TreePath): string | undefined {
  const value = valueAt(tree, path);
  return typeof value === "string" ? value : undefined;
}

/** A value of `undefined` removes the key. Maps that are missing on the way are made. */
export function withValue(tree: ConfigTree | undefined, path: TreePath, value: ConfigTree | undefined): ConfigTree {
  if (value === undefined && valueAt(tree, path) === undefined) return tree ?? null;
  const [key, ...rest] = path;
  const child = rest.length === 0 ? value : withValue(valueAt(tree, [key]), rest, value);
  if (Array.isArray(tree)) return tree.toSpliced(Number(key), 1, ...child === undefined ? [] : [child]);
  const map = isMap(tree) ? tree : {};
  if (child !== undefined) return { ...map, [key]: child };
  return Object.fromEntries(Object.entries(map).filter(([name]) => name !== key));
}

/** Gives the last key of `path` another name, in its place. */
export function withName(tree: ConfigTree, path: TreePath, name: string): ConfigTree {
  const parent = path.slice(0, -1);
  const entries = Object.entries(mapAt(tree, parent)).map(([key, value]) => [key === path.at(-1) ? name : key, value]);
  return parent.length === 0 ? Object.fromEntries(entries) : withValue(tree, parent, Object.fromEntries(entries));
}

/** The order of keys does not count. */
export function isSame(a: ConfigTree | undefined, b: ConfigTree | undefined): boolean {
  if (a === b) return true;
  if (typeof a !== "object" || typeof b !== "object" || a === null || b === null) return false;
  const keys = Object.keys(a);
  return Array.isArray(a) === Array.isArray(b) && keys.length === Object.keys(b).length &&
    keys.every((key) => isSame(valueAt(a, [key]), valueAt(b, [key])));
}

/** Whether `path` is `start`, or below it. */
export function isWithin(path: TreePath, start: TreePath): boolean {
  return start.length <= path.length && start.every((key, index) => key === path[index]);
}

export function isSamePath(a: TreePath, b: TreePath): boolean {
  return a.length === b.length && isWithin(a, b);
}

/** `stem`, or else `stem` with the first number from 2 that makes it free. */
export function freeName(stem: string, isTaken: (name: string) => boolean): string {
  let name = stem;
  for (let number = 2; isTaken(name); number++) name = `${stem}${number}`;
  return name;
}
