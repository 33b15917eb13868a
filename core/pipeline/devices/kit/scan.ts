// A search of a link for devices, as a driver's tool. It goes a step for each request, so that the polls of the devices
// that are running go on in between, and a user can stop it.

import { integer } from "../../../input/fields.ts";
import { section } from "../../../input/structure.ts";
import { validate } from "../../../input/validate.ts";
import type { Link } from "../../link/link.ts";
import type { WithDraft } from "../driver.ts";

/** A device that has answered a scan. */
export interface ScanResult {
  /** How to name it to the user, such as "unit 3". */
  label: string;
  /** The keys that a device's entry needs to reach it. */
  keys: Record<string, string>;
}

export interface Scan<Settings> {
  /** How many steps a whole scan has. Each should take no more than about a second. */
  steps: number;
  /** Keys that make the user's draft valid before it has an address or points. */
  draftKeys: object;
  /** Looks for the devices of one step, from 0. It writes to none, and throws a Refusal if the link is of no use. */
  probe(step: number, settings: Settings, link: Link): Promise<ScanResult[]>;
}

/** Runs the step that the input `{ step }` names. */
export async function runScanStep<Settings>(
  scan: Scan<Settings>,
  input: unknown,
  withDraft: WithDraft<Settings>,
): Promise<{ found: ScanResult[]; steps: number }> {
  const { step } = validate(section({ step: integer(0, scan.steps - 1) }), input, "input");
  return {
    found: await withDraft(scan.draftKeys, (settings, link) => scan.probe(step, settings, link)),
    steps: scan.steps,
  };
}
