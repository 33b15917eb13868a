/**
 * The version of this release of Sluice.
 *
 * ```ts
 * import { VERSION } from "sluice";
 *
 * console.log(`Sluice ${VERSION}`);
 * ```
 */
export const VERSION = "0.3.0";
