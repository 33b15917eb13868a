import { ERASED_STATE, type StateEntry } from "../message.ts";

/** A copy in memory of the store's states, as JSON by key, with those that are still on their way to the disk. */
export class SavedStates {
  /** The length of all the keys and JSON that have been synced. */
  bytes = 0;
  readonly #synced = new Map<string, string>();
  readonly #unsynced = new Map<string, StateEntry>();

  synced(key: string): string | undefined {
    return this.#synced.get(key);
  }

  /** What was last saved under the key, whether or not the disk has it yet. */
  latest(key: string): string | undefined {
    const json = this.#unsynced.get(key)?.[1] ?? this.#synced.get(key);
    return json === ERASED_STATE ? undefined : json;
  }

  /** As `latest`, for all the keys that begin with `prefix`. */
  under(prefix: string): Map<string, string> {
    const keys = [...this.#synced.keys(), ...this.#unsynced.keys()].filter((key) => key.startsWith(prefix));
    return new Map(keys.filter((key) => this.latest(key) !== undefined).map((key) => [key, this.latest(key)!]));
  }

  /** Notes a state that is on its way to the disk. */
  begin(state: StateEntry): void {
    this.#unsynced.set(state[0], state);
  }

  /** Ends what `begin` began. Returns whether the state is still the latest, and yet not on the disk. */
  end(state: StateEntry): boolean {
    const [key, json] = state;
    if (this.#unsynced.get(key) !== state) return false;
    this.#unsynced.delete(key);
    return (this.#synced.get(key) ?? ERASED_STATE) !== json;
  }

  /** Takes states that are on the disk, in the order of their writing. */
  accept(states: readonly StateEntry[]): void {
    for (const [key, json] of states) {
      const before = this.#synced.get(key);
      if (before !== undefined) this.bytes -= key.length + before.length;
      if (json === ERASED_STATE) this.#synced.delete(key);
      else this.bytes += key.length + this.#synced.set(key, json).get(key)!.length;
    }
  }
}
