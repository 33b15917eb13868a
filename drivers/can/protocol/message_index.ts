import { EXTENDED } from "./frame.ts";
import { addressesOf, pgnOf } from "./j1939.ts";
import type { CanMessage } from "./model.ts";

const NONE: readonly never[] = [];

/** Finds what is declared for a frame's identifier. */
export class MessageIndex<Entry extends { readonly message: CanMessage }> {
  readonly #byId: Map<number, Entry[]>;
  readonly #byPgn: Map<number, Entry[]>;

  constructor(entries: readonly Entry[]) {
    this.#byId = Map.groupBy(entries.filter(({ message }) => !message.j1939), ({ message }) => message.id);
    this.#byPgn = Map.groupBy(entries.filter(({ message }) => message.j1939), ({ message }) => pgnOf(message.id));
  }

  find(id: number): readonly Entry[] {
    const [plain, ofPgn] = [this.#byId.get(id), id & EXTENDED ? this.#byPgn.get(pgnOf(id)) : undefined];
    if (ofPgn === undefined) return plain ?? NONE;
    const matching = ofPgn.filter(({ message }) =>
      message.j1939 !== "exact" || addressesOf(message.id) === addressesOf(id)
    );
    return plain === undefined ? matching : [...plain, ...matching];
  }
}
