import * as v from "valibot";
import { messageOf } from "../../core/base/errors.ts";
import { waitAtMost } from "../../core/base/timing.ts";
import type { RunningApps } from "../../core/gateway/app_control.ts";
import type { Service } from "../../core/gateway/service.ts";
import { adviceOf } from "../../core/input/advice.ts";
import type { LoadContext } from "../../core/input/load_context.ts";
import { AppProcess } from "./process.ts";
import { type AppConfig, appsSchema, type AppsSettings, declaredSettings, loadApps, type TypedApps } from "./schema.ts";

const CHECK_TIMEOUT_MS = 60_000;

/** Runs users' own modules. */
export const apps: Service<AppsSettings, TypedApps> = {
  title: "the apps",
  localKeys: ["directory"],
  schema: appsSchema,
  isLive: true,
  load: (typed, context, devices, ports) => Promise.resolve({ apps: loadApps(typed, context, devices), ports }),

  async check(settings, context): Promise<void> {
    for (const config of settings.apps.filter(({ enabled }) => enabled)) {
      await checkApp(config, settings, context).catch((error) =>
        context.report(["run", config.name], messageOf(error).replace(/\.$/, ""), `correct ${config.module}`)
      );
    }
  },

  async start(settings, gateway, log): Promise<RunningApps<AppsSettings>> {
    const { AppRunner } = await import("./runner.ts");
    const runners = new Map<string, InstanceType<typeof AppRunner>>();
    const update = async ({ apps, ports }: AppsSettings): Promise<void> => {
      // All that must stop do so first, so that a port can pass from one app to another.
      await Promise.all([...runners].map(([name, runner]) => {
        const config = apps.find((app) => app.name === name);
        if (config !== undefined) return runner.prepareUpdate(config, ports);
        runners.delete(name);
        return runner.deactivate();
      }));
      for (const config of apps) {
        if (!runners.has(config.name)) runners.set(config.name, new AppRunner(config, ports, gateway, log));
        if (config.enabled) await runners.get(config.name)!.activate();
      }
    };
    await update(settings);
    return {
      apps: runners,
      status: () => Object.fromEntries([...runners].map(([name, runner]) => [name, runner.status()])),
      conditions: () => [...runners].map(([name, runner]) => [`app ${name}`, runner.status()]),
      update,
      stop: () => update({ apps: [], ports: {} }),
    };
  },
};

/** Loads the module to see what it declares, and does not activate it. */
async function checkApp(config: AppConfig, settings: AppsSettings, context: LoadContext): Promise<void> {
  await using process = await AppProcess.start(config, {}, () => {});
  let loaded: { exported: unknown } | undefined;
  await waitAtMost(CHECK_TIMEOUT_MS, process.load().then((exported) => loaded = { exported }));
  if (loaded === undefined) throw new Error("its top level never finishes");
  for (const issue of v.safeParse(declaredSettings(loaded.exported, settings).schema, config.settings).issues ?? []) {
    const { cause, fix = `see ${config.module}` } = adviceOf(issue);
    context.report(["run", config.name, "settings", ...(issue.path ?? []).map(({ key }) => String(key))], cause, fix);
  }
}
