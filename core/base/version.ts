/**
 * The version of this release of Sluice.
 *
 * ```ts
 * import { VERSION } from "sluice";
 *
 * console.log(`Sluice ${VERSION}`);
 * ```
 */
export let VERSION: string = "0.3.0";

/** Is only for the simulation, in which the same modules stand in for each build of an upgrade. */
export function simulateVersion(version: string): void {
  VERSION = version;
}
