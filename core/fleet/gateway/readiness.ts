// Whether a trial can tell yet what it breaks. After a start that takes until each part has had its first try, and until
// the devices that worked before it are back: in a vehicle they come up with the ignition, after the gateway.

import { isStarting } from "../../admin/working_parts.ts";
import { SavedRecord } from "./saved_record.ts";
import type { FleetSurroundings } from "./surroundings.ts";

const [MAX_STARTING_MS, MAX_RETURN_MS] = [60_000, 120_000];
// A device that comes and goes costs one write in this time at most.
const FORGOTTEN_AFTER_MS = 600_000;

export class Readiness {
  readonly #startMs = performance.now();
  /** By device, the monotonic time at which it last worked. Those of the run before have this one's start. */
  readonly #workedMs = new Map<string, number>();
  /** Those of the run before that have not worked in this one. */
  #awaited = new Set<string>();
  #record: SavedRecord<{ devices: string[] }> | undefined;
  #savedNames = "";

  constructor(readonly surroundings: FleetSurroundings) {}

  async prepare(): Promise<void> {
    const { config, problems } = this.surroundings.gateway;
    this.#record = await SavedRecord.open(config.gateway.stateDir, "working", problems).catch(() => undefined);
    this.#awaited = new Set(this.#record?.content.devices);
    for (const name of this.#awaited) this.#workedMs.set(name, this.#startMs);
    this.#savedNames = JSON.stringify([...this.#awaited]);
  }

  /** Keeps the record of the devices that have worked lately. */
  review(): void {
    const [{ devices }, nowMs] = [this.surroundings.gateway, performance.now()];
    for (const [name, { isAnswering }] of devices) {
      if (!isAnswering) continue;
      this.#workedMs.set(name, nowMs);
      this.#awaited.delete(name);
    }
    for (const [name, timeMs] of this.#workedMs) if (nowMs - timeMs > FORGOTTEN_AFTER_MS) this.#workedMs.delete(name);
    const names = [...this.#workedMs.keys()];
    if (JSON.stringify(names) === this.#savedNames) return;
    this.#savedNames = JSON.stringify(names);
    this.#record?.update({ devices: names }).catch(() => {});
  }

  /** What is still being waited for, if anything is. */
  obstacle(): string | undefined {
    const [{ gateway }, upMs] = [this.surroundings, performance.now() - this.#startMs];
    if (upMs < MAX_STARTING_MS && isStarting(gateway.status())) return "some parts are still starting";
    const name = this.#awaited.values().find((name) =>
      gateway.devices.has(name) && !gateway.device(name).config.isDisabled
    );
    return upMs < MAX_RETURN_MS && name !== undefined
      ? `${name} worked before the start, and is not back yet`
      : undefined;
  }
}
