// Upgrades by the fleet, by an address and by an upload, to good builds and to faulty ones.

import { INSTALLED_VERSION } from "../machine/machine.ts";
import { BuildShelf } from "./builds.ts";
import { FileServer } from "./file_server.ts";
import { Meter } from "./meter.ts";
import { OFFICE_KEY } from "./signing.ts";
import { isOnBuildTrial, watchUpgrades } from "./upgrade_rules.ts";

const ACTOR = "simulation";
const RECORD_FILE = "state/builds/record.json";
const MAX_UPGRADE_MS = 900_000;
// This is longer than the pause between the record of a trial and the stop for it.
const QUIET_MS = 2500;
const [MAX_FLEET_TRIALS, BROKER_PORT] = [3, 1883];
/** A trial may fail for these with no fault of the build's. */
const MISHAPS = ["restart", "disk fault", "link fault", "refusal", "fleet fault", "server fault", "silence", "edit"]
  .concat("device fault", "store full");

export function upgrades(site) {
  const { draw, config, machine, office } = site;
  if (!draw.chance(office ? 0.4 : 0.1)) return;
  config.upgrade = { publicKey: OFFICE_KEY.publicKey, trialMs: draw.pick([20_000, 30_000]) };
  // Nothing else disturbs this device, so a build that breaks it has no excuse for passing.
  const { host } = new Meter(site, 9, { bits: 16, firstEnergy: 0, firstPower: 0, flowPerSecond: 0 });
  const points = { level: { table: "holding", address: 4 } };
  config.devices.tank = { driver: "modbus", host, everyMs: 3000, timeoutMs: 300, points, report: { when: "never" } };
  const FAULTS = {
    "crashes at its start": { crashesAfterMs: 0 },
    "crashes soon": { crashesAfterMs: 1500 },
    "hangs": { hangs: true },
    "breaks a device": { brokenPorts: [Number(host.split(":")[1])] },
    "cannot reach the broker": { brokenPorts: [BROKER_PORT] },
    "fails its check": { failsCheck: true },
    "is signed by another key": { isByOtherKey: true },
    "is altered on its way": { isAltered: true },
    "is for another processor": { target: "riscv64" },
  };
  const [shelf, server, launches] = [new BuildShelf(machine), new FileServer(machine), watchUpgrades(site)];
  Object.assign(server, { takesRanges: draw.chance(0.8), chunkMs: draw.pick([20, 300]) });
  const breaches = { good: [], faulty: [], ending: [], undone: [], kept: [] };
  /** The version that every start must come to, except during an upgrade. */
  let keptVersion = INSTALLED_VERSION;
  /** The latest good build that has not been withdrawn, with the way by which it came. */
  let wanted;
  const runningVersion = () => site.running.gateway.status().version;
  const record = () => JSON.parse(machine.disk.has(RECORD_FILE) ? machine.disk.read(RECORD_FILE) : "{}");
  machine.events.on("running", () => {
    const version = runningVersion();
    if (keptVersion !== undefined && version !== keptVersion) breaches.kept.push(`${version} runs, not ${keptVersion}`);
  });

  /** Resolves to the gateway's status of upgrades, once that and the office's view have been final for a while. */
  const settled = async (what) => {
    let [status, sinceMs] = [undefined, site.nowMs];
    for (const endMs = site.nowMs + MAX_UPGRADE_MS; site.nowMs < endMs; await site.sleep(500)) {
      const { running } = site;
      // A gateway that is killed never answers.
      status = await Promise.race([running?.upgrades.status(), site.sleep(1)]);
      const isFinal = status && !isOnBuildTrial(site) && !status.trial && !status.download &&
        !record().downloadUrl && !record().trial && (office?.hasOutcomeOfUpgrade ?? true) && running === site.running;
      if (!isFinal) sinceMs = site.nowMs;
      else if (site.nowMs - sinceMs >= QUIET_MS) return status;
    }
    breaches.ending.push(`${what} has not ended: ${JSON.stringify([status, record(), office?.state.upgrade])}`);
  };

  /** Resolves to why the gateway has refused it, if it has. */
  const ask = async (request) => {
    while (!site.running) await site.sleep(100);
    const { running } = site;
    let outcome;
    request(running.upgrades).then(() => outcome = {}, (error) => {
      site.note(`that is refused: ${error.message}`);
      if (error.name !== "Refusal" && !site.had("disk fault", site.nowMs - 1000)) throw error;
      outcome = { refusal: error.message };
    });
    while (outcome === undefined && site.running === running) await site.sleep(50);
    return outcome === undefined ? "the gateway has ended" : outcome.refusal;
  };
  const ways = {
    "an address": (build) => ask((upgrades) => upgrades.download(server.offer(build), ACTOR)),
    "an upload": ({ content, signature }) =>
      ask((upgrades) => upgrades.take(server.chunksOf(content, 0, AbortSignal.timeout(60_000)), signature, ACTOR)),
    "the fleet": async (build) => void await office.upgrade(build),
  };

  /** Resolves to whether the build runs in the end. */
  const send = async (build, way, meanwhile = () => false) => {
    const [fromMs, before] = [site.nowMs, keptVersion];
    const what = `${build.version}, which ${build.fault ?? "is good"}, by ${way}`;
    site.note(`an upgrade to ${what}`);
    keptVersion = undefined;
    const [refusal, isWithdrawn] = await Promise.all([ways[way](build), meanwhile()]);
    const status = await settled(what);
    if (status === undefined) return false;
    keptVersion = status.version;
    const reason = refusal ?? (way === "the fleet" ? office.state.upgrade?.reason : status.failure);
    const isApplied = status.version === build.version;
    site.note(`${status.version} runs after the upgrade: ${reason}`);
    const count = (kind) => site.periods(kind, fromMs).length;
    const trials = launches.filter((each) => each.atMs > fromMs && each.isTrial).length;
    const isInconclusive = way === "the fleet" && (!build.fault || build.brokenPorts || count("restart") > 1);
    if (trials > (isInconclusive ? MAX_FLEET_TRIALS : 1) + count("restart") + count("disk fault")) {
      breaches.faulty.push(`${what} has had ${trials} trials`);
    }
    if (!isApplied && status.version !== (before ?? status.version)) {
      breaches.kept.push(`${status.version} runs after ${what}`);
    }
    if (isApplied && build.fault) breaches.faulty.push(`${what} has been kept`);
    if (isApplied && isWithdrawn) breaches.undone.push(`${what} runs all the same`);
    // A cancel may have ended the download, though it was refused or never answered.
    if (isApplied || count("withdrawal") > 0) return isApplied;
    // A reason that the disk has not taken ends with its process.
    if (!reason && !(count("disk fault") && count("restart"))) {
      breaches.faulty.push(`${what} has failed with no reason`);
    }
    if (!build.fault && !MISHAPS.some((kind) => site.had(kind, fromMs - 30_000))) {
      breaches.good.push(`${what} has failed: ${reason}`);
    }
    return false;
  };

  const withdrawals = {
    "an address": async () => await ask((upgrades) => upgrades.cancel(ACTOR)) === undefined,
    "the fleet": () => (office.takeBack("upgrade"), true),
  };
  const damage = async ({ version, content }) => {
    keptVersion = undefined;
    await site.restart("a power cut", () => {
      site.note(`${version} is damaged on the disk`);
      machine.disk.writeBytes(`state/builds/sluice-${version}`, content.map((byte, at) => at === 5000 ? 0 : byte));
    });
    keptVersion = (await settled(`the damage to ${version}`))?.version;
  };
  const upgradeOnce = async () => {
    const fault = draw.chance(0.5) ? draw.pick(Object.keys(FAULTS)) : undefined;
    const build = shelf.make({ fault, runtime: draw.pick(["first", "first", "second"]), ...FAULTS[fault] });
    const way = office && draw.chance(0.8) ? "the fleet" : draw.pick(["an address", "an address", "an upload"]);
    const before = keptVersion;
    let isWithdrawn = false;
    const withdraw = async () => {
      await site.sleep(draw.between(0, draw.pick([2500, 9000])));
      site.note("the upgrade is withdrawn");
      site.begin("withdrawal")();
      isWithdrawn = await withdrawals[way]();
    };
    site.lastingProblems.push(/^(fleet )?upgrade: (?!the download is held up)/);
    const isApplied = await send(build, way, async () => {
      await Promise.all([
        ...Array.from({ length: draw.whole(0, 3) }, () => disturb(site, server)),
        way in withdrawals && draw.chance(0.2) && withdraw(),
      ]);
      return isWithdrawn;
    });
    if (!fault && !isWithdrawn) wanted = { build, way };
    if (isApplied && draw.chance(0.15)) return await damage(build);
    if (!isApplied || way !== "the fleet" || isWithdrawn || !draw.chance(0.3)) return;
    site.note(`${build.version} is taken back`);
    [keptVersion, wanted] = [undefined, undefined];
    office.takeBack("upgrade");
    await Promise.all(Array.from({ length: draw.whole(0, 2) }, () => disturb(site, server)));
    keptVersion = (await settled(`taking ${build.version} back`))?.version;
    if (keptVersion !== before) breaches.undone.push(`${keptVersion} runs, and not ${before}`);
  };
  site.will(async () => {
    for (let left = draw.pick([1, 1, 2]); left > 0; left--) await upgradeOnce();
  });

  // A new box has only the installed build, and takes its group's upgrade by itself.
  site.newBoxListeners.push(async () => {
    const fromMs = site.nowMs;
    const { state, name } = office?.state.upgrade ?? {};
    keptVersion = undefined;
    keptVersion = (await settled("the new box's upgrade"))?.version;
    if (state === "applied" && keptVersion !== name && !MISHAPS.some((kind) => site.had(kind, fromMs + 1))) {
      breaches.good.push(`the new box has not taken ${name}: ${office.state.upgrade?.reason}`);
    }
  });
  site.whenCalm(async () => {
    if (wanted === undefined || keptVersion === wanted.build.version) return;
    const { build, way } = wanted;
    // Its user sends it again, when all that the faults have left behind is over.
    await site.sleep(30_000);
    await site.drained();
    if (!await send(build, way)) breaches.good.push(`${build.version} does not run, though all is calm`);
  }, { isLast: true });

  site.rule("an upgrade comes to an end", () => breaches.ending.values());
  site.rule("a good build fails only for a mishap, and runs once all is calm", () => breaches.good.values());
  site.rule("a faulty build is gone back from, with a reason, after few trials", () => breaches.faulty.values());
  site.rule("an upgrade that is cancelled or taken back is undone", () => breaches.undone.values());
  site.rule("every start comes to the build that was kept", () => breaches.kept.values());
}

/** Does one thing to an upgrade that has just begun. */
async function disturb(site, server) {
  const { draw, machine: { disk }, office } = site;
  const how = draw.pick(["a power cut", "a power cut", "a kill", "a stop"]);
  const kind = draw.pick(["at a write", "at a write", "at a time", "link", "source", "disk"]);
  if (kind === "at a write") {
    const { promise, resolve } = Promise.withResolvers();
    let left = draw.whole(1, draw.pick([8, 30]));
    const listener = (path) => {
      if (!/\/builds\b|\/upgrade\.json$/.test(path) || --left !== 0) return;
      resolve({ restarted: site.restart(how, undefined, { isAtOnce: true }) });
    };
    disk.writeListeners.add(listener);
    const cut = await Promise.race([promise, site.sleep(12_000)]);
    disk.writeListeners.delete(listener);
    return await cut?.restarted;
  }
  await site.sleep(draw.between(0, draw.pick([2000, 8000, 20_000])));
  if (kind === "at a time") return await site.restart(how);
  if (kind === "link") return await site.failLink({ kind: draw.pick(["down", "blackHole"]) });
  if (kind === "disk") return await site.failDisk();
  const lengthMs = draw.pick([500, 4000, 15_000]);
  server.fault = draw.pick(["down", "stall"]);
  site.note(`the web server has the fault ${server.fault} for ${lengthMs} ms`);
  const end = site.begin("server fault");
  await Promise.all([site.sleep(lengthMs).then(() => server.fault = undefined), office && site.failFleetLink()]);
  end();
}
