import { join } from "node:path";
import { Audit } from "../../core/admin/audit.ts";
import type { Configuration } from "../../core/admin/configuration.ts";
import { beginState, requireWholeState, separateIds } from "../../core/admin/new_state.ts";
import { RecordFaults } from "../../core/admin/record_faults.ts";
import { Snapshots } from "../../core/admin/snapshots.ts";
import { resumeTrial } from "../../core/admin/resume_trial.ts";
import { Tokens } from "../../core/admin/tokens.ts";
import { Upgrades } from "../../core/admin/upgrade/upgrades.ts";
import { attempt } from "../../core/base/attempt.ts";
import { exists } from "../../core/base/files.ts";
import type { Log } from "../../core/base/log.ts";
import { OpenProblems } from "../../core/base/open_problems.ts";
import { waitAtMost } from "../../core/base/timing.ts";
import { DIALECTS } from "../../core/dialects/registry.ts";
import type { Config } from "../../core/gateway/config/config.ts";
import { Gateway } from "../../core/gateway/gateway.ts";
import { StateDirectory, STATUS_SOCKET } from "../../core/gateway/state_directory.ts";
import { systemClock } from "../../core/pipeline/publish/clock_evidence.ts";
import { Store } from "../../core/pipeline/store/store.ts";
import { createLinks } from "../../transports/links.ts";
import { isKernelSynchronised } from "../../ffi/clock.ts";
import { serveStatus } from "../../http/server.ts";
import { Parts } from "./parts.ts";
import { ON_TRIAL } from "./systemd.ts";

export interface RunningGateway {
  gateway: Gateway;
  configuration: Configuration;
  upgrades: Upgrades;
  adminUrl: string | undefined;
  adminToken: string;
  stop(): Promise<void>;
}

export interface FallbackReasons {
  /** Says why the configuration is a snapshot, and not the file. */
  fallbackCause?: string;
  /** Says why the configuration should not run, though it must because there is nothing to go back to. */
  trialFailure?: string;
}

// Loading the status socket's server takes as long as the first polls do, so they go first.
const MAX_FIRST_POLLS_MS = 100;

async function firstPublication({ uplink, devices }: Gateway): Promise<void> {
  if (uplink === undefined || devices.size === 0) return;
  const { promise, resolve } = Promise.withResolvers();
  using _listener = uplink.events.on("published", resolve);
  await waitAtMost(MAX_FIRST_POLLS_MS, promise);
  // The packet leaves once the running code has ended.
  await new Promise((resolve) => setTimeout(resolve));
}

/** Wires the store, the drivers, the uplink and the admin API together. No device is touched unless all succeed. */
export async function startGateway(
  config: Config,
  log: Log,
  { fallbackCause, trialFailure }: FallbackReasons = {},
): Promise<RunningGateway> {
  await using cleanUp = new AsyncDisposableStack();
  log.configure?.(config.log);
  const state = cleanUp.adopt(await StateDirectory.open(config.gateway.stateDir, log), (state) => state.release());
  requireWholeState(state.path);
  const problems = new OpenProblems(log);
  const faults = new RecordFaults((messages) => problems.set("snapshots", ...messages));
  const snapshots = new Snapshots(config.file, state.path, faults);
  const isFirstChoice = fallbackCause === undefined && trialFailure === undefined;
  const trialLeftMs = isFirstChoice ? await resumeTrial(snapshots, config, log) : undefined;
  if (trialFailure !== undefined) {
    problems.set("trial", `${trialFailure} It runs all the same, because there is nothing to go back to. Check it.`);
    await snapshots.endTrial().catch(() => {});
  }
  const { tokens, adminToken } = await Tokens.open(state.path, problems);
  const audit = cleanUp.adopt(new Audit(state.path, log), (audit) => audit.close());
  const hadStoreFile = attempt(() => exists(state.storePath)) !== false;
  // The store's thread starts while this one loads code.
  const [store] = await Promise.all([
    Store.open(state.storePath, config.store, log),
    config.uplink && import("../../core/pipeline/uplink/uplink.ts"),
  ]);
  cleanUp.defer(() => store.close());
  const isBuildOnTrial = Deno.env.get(ON_TRIAL) !== undefined;
  store.usesBlocks = !isBuildOnTrial;
  await beginState(store, state.path, hadStoreFile, problems);
  await separateIds(store, config);

  const gateway = await Gateway.create(
    config,
    store,
    DIALECTS,
    (addresses) => createLinks(addresses, log),
    log,
    { problems, clockEvidence: systemClock(isKernelSynchronised) },
  );
  gateway.events.on("written", (entry) => audit.record(entry));
  const upgrades = cleanUp.use(new Upgrades(gateway, audit));
  const parts = cleanUp.use(new Parts(config, gateway, log));
  const configuration = cleanUp.adopt(
    parts.administer(snapshots, audit, tokens, upgrades),
    (configuration) => configuration.stop(),
  );
  // The devices start first, and must know that a trial goes on.
  gateway.isOnTrial = () => trialLeftMs !== undefined;
  await parts.start(fallbackCause !== undefined || (await snapshots.lastGood())?.text === config.text);
  configuration.begin({ trialLeftMs, fallbackCause });
  gateway.isOnTrial = () => configuration.isOnTrial;
  await upgrades.begin(isBuildOnTrial);
  await firstPublication(gateway);
  await parts.followFleet();
  cleanUp.use(serveStatus(join(state.path, STATUS_SOCKET), gateway, { configuration, audit, upgrades }, log));

  const running = cleanUp.move();
  return { gateway, configuration, upgrades, adminUrl: parts.adminUrl, adminToken, stop: () => running.disposeAsync() };
}
