/**
 * Describes a fix, with the fields and units of Kura's payloads.
 *
 * ```ts
 * import type { Position } from "sluice";
 *
 * const depot: Position = { latitude: 60.17, longitude: 24.94 };
 * ```
 */
export interface Position {
  /** Degrees, north and east positive. */
  latitude: number;
  longitude: number;
  /** Metres above sea level. */
  altitude?: number;
  /** Dilution of precision. */
  precision?: number;
  /** Degrees from true north. */
  heading?: number;
  /** Metres a second. */
  speed?: number;
  /** Epoch time of the fix, in milliseconds. */
  timestamp?: number;
  satellites?: number;
  /** 4 is a valid fix. */
  status?: number;
}

/** In the order of their field numbers in Kura's protobuf. */
export const POSITION_KEYS = [
  "latitude",
  "longitude",
  "altitude",
  "precision",
  "heading",
  "speed",
  "timestamp",
  "satellites",
  "status",
] as const satisfies readonly (keyof Position)[];

const EARTH_RADIUS_METRES = 6_371_000;

/** Along the surface, by the haversine formula. */
export function metresBetween(from: Position, to: Position): number {
  const radians = (degrees: number): number => degrees * Math.PI / 180;
  const haversine = (degrees: number): number => Math.sin(radians(degrees) / 2) ** 2;
  const across = Math.cos(radians(from.latitude)) * Math.cos(radians(to.latitude)) *
    haversine(to.longitude - from.longitude);
  return 2 * EARTH_RADIUS_METRES * Math.asin(Math.sqrt(Math.min(1, haversine(to.latitude - from.latitude) + across)));
}

/** Where the gateway is, by the first of its receivers that has a fresh fix. */
export class GatewayPosition {
  readonly #fixes = new Map<string, { position: Position | undefined; expiresMs: number }>();

  /** A fix lapses by itself, so that a receiver that falls silent cannot leave a stale one. */
  update(source: string, position: Position | undefined, validForMs = 0): void {
    this.#fixes.set(source, { position, expiresMs: performance.now() + validForMs });
  }

  /** The fix of one receiver. */
  of(source: string): Position | undefined {
    const fix = this.#fixes.get(source);
    return performance.now() < fix?.expiresMs! ? fix!.position : undefined;
  }

  current(): Position | undefined {
    const nowMs = performance.now();
    return this.#fixes.values().find(({ position, expiresMs }) => position !== undefined && nowMs < expiresMs)
      ?.position;
  }
}
