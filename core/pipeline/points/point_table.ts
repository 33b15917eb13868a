import { memoized } from "../../base/memo.ts";
import { Metrics } from "./metrics.ts";
import { hasRules, newColumns, Point, type PointColumns, type PointSpec } from "./point.ts";
import { PointsByName } from "./points_by_name.ts";
import { isOfType, type PointType, type PointValue } from "./value_types.ts";

/** For each point with no rules, its type. */
const plainTypesOf = memoized((layout: readonly PointSpec[]) =>
  layout.map((spec) => hasRules(spec) ? undefined : spec.type)
);

/** A device's live points: their layout, and arrays of their values, of which each Point is a view. */
export class PointTable {
  readonly byName: ReadonlyMap<string, Point> = new PointsByName(this);
  #points: readonly Point[];
  #layout: readonly PointSpec[];
  #plainTypes: readonly (PointType | undefined)[];
  #columns: PointColumns;

  constructor(layout: readonly PointSpec[], nowMs: number) {
    const columns = this.#columns = newColumns(layout.length);
    this.#layout = layout;
    this.#plainTypes = plainTypesOf(layout);
    this.#points = layout.map((spec, index) => new Point(spec, nowMs, columns, index));
  }

  get layout(): readonly PointSpec[] {
    return this.#layout;
  }

  /** In the order of the layout. It is a new array whenever points have come or gone. */
  get points(): readonly Point[] {
    return this.#points;
  }

  get hasBadPoint(): boolean {
    return this.#columns.values.includes(null);
  }

  /** As `setGood` of the point at this index. Most values get in without it, which spares each a trip to memory. */
  setGood(index: number, value: PointValue, timeMs: number): void {
    const type = this.#plainTypes[index];
    if (type === undefined || !isOfType(value, type)) return void this.#points[index].setGood(value, timeMs);
    const { values, reasons, timesMs } = this.#columns;
    if (values[index] === null) reasons[index] = null;
    values[index] = value;
    timesMs[index] = timeMs;
  }

  /** The present values of these of its points, which later changes leave as they are. */
  snapshot(points: readonly Point[]): Metrics {
    const { values, reasons } = this.#columns;
    const isWhole = points === this.#points ||
      (points.length === values.length && points.every((point, index) => point === this.#points[index]));
    if (isWhole) return new Metrics(this.#layout, values.slice(), this.hasBadPoint ? reasons.slice() : undefined);
    const indexes = points.map(({ index }) => index);
    const chosen = indexes.map((index) => values[index]);
    const chosenReasons = chosen.includes(null) ? indexes.map((index) => reasons[index]) : undefined;
    return new Metrics(this.#layout, chosen, chosenReasons, indexes);
  }

  /** Takes in points with the values that they have, and lets others go. That makes a new layout. */
  change(added: readonly Point[], removed: readonly Point[]): void {
    const byName = new Map(this.byName);
    for (const point of removed) {
      byName.delete(point.spec.name);
      point.moveTo(newColumns(1), 0);
    }
    for (const point of added) byName.set(point.spec.name, point);
    this.#points = [...byName.values()];
    this.#layout = this.#points.map(({ spec }) => spec);
    this.#plainTypes = plainTypesOf(this.#layout);
    this.#columns = newColumns(this.#points.length);
    this.#points.forEach((point, index) => point.moveTo(this.#columns, index));
  }
}
