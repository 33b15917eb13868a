/** What is wrong with the files that the snapshots are kept in, so that none is passed over in silence. */
export class RecordFaults {
  readonly #messagesByPath = new Map<string, string>();

  /** `onChange` gets all that is wrong. */
  constructor(readonly onChange: (messages: string[]) => void = () => {}) {}

  /** Notes a file's fault. With no message, the file is sound or gone. */
  set(path: string, message?: string): void {
    if (message === this.#messagesByPath.get(path)) return;
    if (message === undefined) this.#messagesByPath.delete(path);
    else this.#messagesByPath.set(path, message);
    this.onChange(this.list());
  }

  has(path: string): boolean {
    return this.#messagesByPath.has(path);
  }

  list(): string[] {
    return [...this.#messagesByPath.values()];
  }
}
