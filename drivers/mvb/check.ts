import type { TabledProject } from "./model.ts";
import { buildPollList } from "./poll/poll_list.ts";
import type { Findings } from "./project/findings.ts";
import { readRows, settingsOf } from "./project/rows.ts";
import type { Sheet } from "./project/sheet.ts";
import { checkDatasets } from "./rules/datasets.ts";
import { checkDevices } from "./rules/devices.ts";
import { checkLoad } from "./rules/load.ts";
import { checkProgram } from "./rules/program.ts";
import { checkVariables } from "./rules/variables.ts";

/**
 * Applies every rule. The project may be run only if `findings` has no error afterwards. An overload is an error for
 * a bus administrator, which `asBusAdmin` makes of any project.
 */
export function checkProject(sheets: readonly Sheet[], findings: Findings, { asBusAdmin = false } = {}): TabledProject {
  const rows = readRows(sheets, findings);
  checkDevices(rows, findings);
  const datasets = checkDatasets(rows, findings);
  const variables = checkVariables(rows, datasets, findings);
  const program = checkProgram(rows, variables, findings);
  const isBusAdmin = asBusAdmin || rows.MvbBusAdmin.some(({ Hide }) => !Hide);
  // When another device does the polling, a port with no scan order could be polled at any time.
  const scheduled = rows.TrafficStore.filter(({ ScanOrder }) => isBusAdmin || ScanOrder !== null);
  checkLoad(buildPollList({ ...rows, TrafficStore: scheduled }), isBusAdmin, findings);
  return {
    rows,
    identity: settingsOf(rows, "Project"),
    datasets: [...new Set(datasets.values())],
    variables: [...variables.values()],
    maxWtbNodes: settingsOf(rows, "WtbDevice").MaxNodes,
    ...program,
  };
}
