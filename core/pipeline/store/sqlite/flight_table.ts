// The record of the QoS 2 exchanges under way.

import { checksumOf, withNumbers } from "../codec/checksum.ts";
import type { FlightRecord } from "../message.ts";
import { bytesOf } from "../codec/page.ts";
import { corruption } from "./schema.ts";
import type { Sql } from "./sql.ts";

export type SavedFlight = FlightRecord & { packetId: number };

type FlightRow = [
  number,
  number,
  number,
  string | null,
  string | null,
  Uint8Array | null,
  number | null,
  number | null,
];

/** Saves the record under its packet id, or erases it for null. */
export function saveFlight(sql: Sql, packetId: number, flight: FlightRecord | null): void {
  if (flight === null) return void sql.run("DELETE FROM flights WHERE packet_id = ?", packetId);
  const { positions, isReleased, bytes } = flight;
  const row: FlightRow = [
    packetId,
    positions[0] ?? 0,
    Number(isReleased),
    positions.length > 1 ? positions.join() : null,
    bytes?.topic ?? null,
    bytes === undefined ? null : bytesOf(bytes.payload),
    bytes === undefined ? null : Number(bytes.retain),
    null,
  ];
  sql.run("REPLACE INTO flights VALUES (?, ?, ?, ?, ?, ?, ?, ?)", ...row.with(-1, checksumOfFlight(row)));
}

export function savedFlights(sql: Sql): SavedFlight[] {
  return (sql.rows("SELECT * FROM flights ORDER BY position, packet_id") as FlightRow[]).map((row) => {
    const [packetId, position, released, list, topic, payload, retain, checksum] = row;
    // Format 2 had no checksum.
    if (checksum !== null && checksum !== checksumOfFlight(row)) throw corruption("a flight fails its checksum");
    return {
      packetId,
      positions: list?.split(",").map(Number) ?? (position === 0 ? [] : [position]),
      isReleased: released === 1,
      bytes: topic === null ? undefined : { topic, payload: payload ?? "", retain: retain === 1 },
    };
  });
}

function checksumOfFlight([packetId, position, released, list, topic, payload, retain]: FlightRow): number {
  const checksum = checksumOf(`${topic}`, payload instanceof Uint8Array ? payload : new Uint8Array());
  return withNumbers(checksum, packetId, position, released, Number(retain), ...`${list ?? ""}`.split(",").map(Number));
}
