import { Metrics } from "./metrics.ts";
import { newColumns, Point, type PointColumns, type PointSpec } from "./point.ts";

/** A device's live points: their layout, and arrays of their values, of which each Point is a view. */
export class PointTable {
  readonly byName: Map<string, Point> = new Map();
  #points: readonly Point[];
  #layout: readonly PointSpec[];
  #columns: PointColumns;

  constructor(layout: readonly PointSpec[], nowMs: number) {
    const columns = this.#columns = newColumns(layout.length);
    this.#layout = layout;
    this.#points = layout.map((spec, index) => new Point(spec, nowMs, columns, index));
    for (const point of this.#points) this.byName.set(point.spec.name, point);
  }

  /** In the order of the layout. It is a new array whenever points have come or gone. */
  get points(): readonly Point[] {
    return this.#points;
  }

  /** The present values of these of its points, which later changes leave as they are. */
  snapshot(points: readonly Point[]): Metrics {
    const { values, reasons } = this.#columns;
    const isWhole = points === this.#points ||
      (points.length === values.length && points.every((point, index) => point === this.#points[index]));
    if (isWhole) return new Metrics(this.#layout, values.slice(), values.includes(null) ? reasons.slice() : undefined);
    const indexes = points.map(({ index }) => index);
    const chosen = indexes.map((index) => values[index]);
    const chosenReasons = chosen.includes(null) ? indexes.map((index) => reasons[index]) : undefined;
    return new Metrics(this.#layout, chosen, chosenReasons, indexes);
  }

  /** Takes in points with the values that they have, and lets others go. That makes a new layout. */
  change(added: readonly Point[], removed: readonly Point[]): void {
    for (const point of removed) {
      this.byName.delete(point.spec.name);
      point.moveTo(newColumns(1), 0);
    }
    for (const point of added) this.byName.set(point.spec.name, point);
    this.#points = [...this.byName.values()];
    this.#layout = this.#points.map(({ spec }) => spec);
    this.#columns = newColumns(this.#points.length);
    this.#points.forEach((point, index) => point.moveTo(this.#columns, index));
  }
}
