import { counted } from "../../core/base/text.ts";
import type { Driver } from "../../core/pipeline/devices/driver.ts";
import { givesLength } from "./model.ts";
import { typeOfPoint } from "./runtime/point_values.ts";
import { pointNamesOf } from "./runtime/sampler.ts";
import { type MvbEntry, mvbSchema } from "./schema.ts";
import { MvbSession } from "./session.ts";
import { loadSettings, type MvbSettings, type TrdpSettings } from "./settings.ts";

export const mvbDriver: Driver<MvbSettings, MvbEntry> = {
  schema: mvbSchema,
  load: loadSettings,
  points({ variables, project }) {
    const results = new Set(project.statements.map(({ result }) => result));
    return variables.flatMap((variable) =>
      pointNamesOf(variable).map((name) => ({
        name,
        type: typeOfPoint(variable),
        unit: variable.unit ?? (variable.type.encoding === "time" ? "s" : undefined),
        writable: variable.dataset.direction !== "SINK" && !results.has(variable) && !variable.isSdfEntry &&
          !givesLength(variable) && !variable.record,
      }))
    );
  },
  // Each dataset is a message. With no period of its own, the device sends as often as telegrams come.
  expectedMessages({ variables, entry: { everyMs } }, { specs }) {
    const byName = new Map(specs.map((spec) => [spec.name, spec]));
    return Array.from(Map.groupBy(variables, ({ dataset }) => dataset).values(), (own) => ({
      periodMs: everyMs || undefined,
      specs: own.flatMap((variable) => pointNamesOf(variable).map((name) => byName.get(name)!)),
      assumption: "each dataset of a train bus is received at least once in its device's everyMs",
    }));
  },
  protocol: () => "MVB telegrams",
  hasEventReadings: ({ entry }) => entry.everyMs === 0,
  warnings: (devices) =>
    devices.flatMap(({ name, settings: { trdp } }, index) =>
      devices.slice(0, index).flatMap((other): [string, string][] => {
        const conflict = trdp && other.settings.trdp && portConflict(trdp, other.settings.trdp);
        return conflict ? [[name, `${other.name} has the same TRDP port, ${conflict}.`]] : [];
      })
    ),
  review: (devices) =>
    devices.map(({ name, settings: { entry, project, warningCount } }) => {
      const version = project.identity.DatabaseVersion;
      const warnings = warningCount > 0 ? ` "sluice mvb check" shows ${counted(warningCount, "warning")}.` : "";
      return `${name} runs version ${version} of ${entry.project}: ${counted(project.datasets.length, "dataset")}, ` +
        `${counted(project.statements.length, "statement")}.${warnings}`;
    }),
  open: (settings, context) => new MvbSession(settings, context),
};

function portConflict(a: TrdpSettings, b: TrdpSettings): string | undefined {
  const addresses = [a.listen.hostname, b.listen.hostname];
  if (a.listen.port !== b.listen.port) return undefined;
  if (addresses[0] !== addresses[1]) {
    const isBlocked = addresses.includes("0.0.0.0") && !(a.sharePort && b.sharePort);
    return isBlocked ? "so only one of them can open it. Give both the same trdp.listen" : undefined;
  }
  const isAlike = a.priority === b.priority && (a.interface ?? b.interface) === (b.interface ?? a.interface);
  return isAlike ? undefined : "so both send with one priority and on one interface. Give both the same";
}
