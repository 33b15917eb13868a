// Completes a device's entry with the points of its list.

import { workerUrl } from "../../core/base/remote_calls.ts";
import { type FileLoader, loadFiles, reportFaults } from "../../core/input/file_load.ts";
import type { LoadContext } from "../../core/input/load_context.ts";
import type { ListedObjects, ObjectListJob } from "./object_list.ts";
import type { BacnetSettings, TypedBacnetDevice } from "./schema.ts";

const LIST_LOADER: FileLoader<ObjectListJob, ListedObjects> = {
  load: async (job, context) => (await import("./object_list.ts")).loadObjectList(job, context),
  pathsOf: ({ path }) => [path],
  workerUrl: workerUrl("object_list_worker", import.meta.url),
};

export async function loadDevice(typed: TypedBacnetDevice, context: LoadContext): Promise<BacnetSettings | undefined> {
  const { points: path, deviceId, columns, values, sheet, codePage } = typed;
  if (typeof path !== "string") return { ...typed, points: path, notes: [] };
  const forAnyDevice = { path, settings: { columns, values, sheet, codePage } };
  const job = { ...forAnyDevice, deviceId };
  // Devices with the same list share one set of points, unless it has rows for each of them.
  let loaded = await loadFiles(LIST_LOADER, job, context, forAnyDevice);
  if ((loaded?.result.onlyForDeviceId ?? deviceId) !== deviceId) loaded = await loadFiles(LIST_LOADER, job, context);
  if (loaded === undefined) return undefined;
  reportFaults(loaded, context);
  return loaded.faults.length > 0 ? undefined : { ...typed, points: loaded.result.points, notes: loaded.result.notes };
}
