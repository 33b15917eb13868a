import { quote, suggest } from "../../core/base/text.ts";
import type { Service } from "../../core/gateway/service.ts";
import { Recorder } from "./recorder.ts";
import { historySchema, type HistorySettings } from "./schema.ts";

/** Keeps a bounded record of every reading on the gateway itself. */
export const history: Service<HistorySettings> = {
  title: "the history",
  schema: historySchema,
  isLive: true,
  outlastsDevices: true,
  load(settings, { report }, devices): Promise<HistorySettings> {
    const names = devices.map(({ name }) => name);
    for (const name of settings.devices?.filter((name) => !names.includes(name)) ?? []) {
      report(["devices"], `there is no device ${quote(name)}`, suggest(name, names));
    }
    return Promise.resolve(settings);
  },
  start: (settings, gateway) => Promise.resolve(new Recorder(settings, gateway)),
};
