import type { StateEntry } from "../message.ts";
import { intactState } from "./rows.ts";
import { corruption } from "./schema.ts";
import type { Sql } from "./sql.ts";

/** Reads every saved state, and throws if one is damaged. */
export function readStates(sql: Sql): StateEntry[] {
  return sql.rows("SELECT key, value, checksum FROM states").map((row) => {
    const state = intactState(row);
    if (state === undefined) throw corruption("a saved state fails its checksum");
    return state;
  });
}
