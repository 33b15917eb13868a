/**
 * A set of positions, kept as runs of neighbours. A drain confirms thousands between two commits, and an entry for each
 * would outlive the young generation.
 */
export class PositionSet implements Iterable<number> {
  size = 0;
  /** In order. No two touch. */
  readonly #runs: { first: number; last: number }[] = [];

  has(position: number): boolean {
    return this.#runs[this.#indexFor(position)]?.first <= position;
  }

  add(position: number): void {
    const index = this.#indexFor(position - 1);
    const [run, next] = [this.#runs[index], this.#runs[index + 1]];
    if (run !== undefined && run.first <= position && position <= run.last) return;
    this.size++;
    if (run === undefined || run.first > position + 1) this.#runs.splice(index, 0, { first: position, last: position });
    else if (run.first > position) run.first = position;
    else run.last = next?.first === position + 1 ? this.#runs.splice(index + 1, 1)[0].last : position;
  }

  *[Symbol.iterator](): Generator<number> {
    for (const { first, last } of this.#runs) for (let position = first; position <= last; position++) yield position;
  }

  /** The index of the first run that does not end before the position. */
  #indexFor(position: number): number {
    let low = 0;
    for (let high = this.#runs.length; low < high;) {
      const middle = low + high >> 1;
      if (this.#runs[middle].last < position) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
