import { memoized } from "../../base/memo.ts";
import type { Point, PointSpec } from "./point.ts";

const indexesOf = memoized((layout: readonly PointSpec[]) => new Map(layout.map(({ name }, index) => [name, index])));

/** A table's points as a map. Devices with one layout share its index, where a Map each would take 30 bytes a point. */
export class PointsByName implements ReadonlyMap<string, Point> {
  constructor(readonly table: { readonly layout: readonly PointSpec[]; readonly points: readonly Point[] }) {}

  get size(): number {
    return this.table.points.length;
  }

  get(name: string): Point | undefined {
    const index = indexesOf(this.table.layout).get(name);
    return index === undefined ? undefined : this.table.points[index];
  }

  has(name: string): boolean {
    return indexesOf(this.table.layout).has(name);
  }

  keys(): MapIterator<string> {
    return indexesOf(this.table.layout).keys();
  }

  values(): MapIterator<Point> {
    return this.table.points.values();
  }

  entries(): MapIterator<[string, Point]> {
    return this.values().map((point) => [point.spec.name, point]);
  }

  [Symbol.iterator](): MapIterator<[string, Point]> {
    return this.entries();
  }

  forEach(visit: (point: Point, name: string, map: ReadonlyMap<string, Point>) => void): void {
    for (const point of this.table.points) visit(point, point.spec.name, this);
  }
}
