// Another box takes this one's place: from a backup of a stopped or a running gateway, or with a fresh state. It notes
// the periods "new box", "backlog lost" and "state lost", from which the other features know what cannot be kept.

import { backup } from "../../../cli/backup.ts";
import { restore } from "../../../cli/restore.ts";
import { UserError } from "../../../core/base/errors.ts";
import { CONFIG_FILE, INSTALLED_FILE } from "../machine/machine.ts";

const BACKUP_FILE = "box.backup";

/** Resolves as `Machine.command` does. */
function runOnBackup(machine, command, ...flags) {
  const { path } = machine.disk;
  return machine.command(command, [`${path}/${BACKUP_FILE}`, "--config", `${path}/${CONFIG_FILE}`, ...flags]);
}

export const backUp = (machine) => runOnBackup(machine, backup);
export const restoreBackup = (machine, ...flags) => runOnBackup(machine, restore, ...flags);
export const swapBox = ({ disk }) => disk.eraseAllBut([INSTALLED_FILE, BACKUP_FILE]);

export function replacement(site) {
  const { draw, config, machine, machine: { disk }, office } = site;
  if (!draw.chance(0.15)) return;
  const way = site.replacement = draw.pick(["stopped", "stopped", "running", "fresh"]);
  if (draw.chance(0.5)) config.mqtt.idMetric = "id";
  const breaches = { backup: [], restore: [], push: [] };
  /** When the old box ended, and the id of its state. */
  let old;
  let [stateId, sequels] = [undefined, []];
  machine.events.on("running", () => stateId = site.running.gateway.status().state?.id ?? stateId);

  /** Resolves to what it has printed, if it has succeeded. */
  const tryBackup = async () => {
    const fromMs = site.nowMs;
    const { printed, error, isKilled } = await backUp(machine);
    site.note(`a backup: ${error?.message ?? printed}`);
    // A gateway that has started on a failing disk has no socket for as long as it runs.
    const isExcused = site.had("disk fault") || (way === "running" && site.had("off", fromMs));
    if (error && !(error instanceof UserError && isExcused)) breaches.backup.push(error.stack);
    return error || isKilled ? undefined : printed;
  };
  const swap = ({ losesBacklog, knownUntilMs }) => {
    site.note("a new box takes the place of the old one");
    old = { endedMs: site.nowMs, stateId };
    site.begin("new box")();
    if (losesBacklog) site.begin("backlog lost", 0)();
    if (knownUntilMs !== undefined) site.begin("state lost", knownUntilMs)();
    swapBox(machine);
    site.setClockAtBoot();
    sequels = site.newBoxListeners.map((listener) => listener());
  };
  /** A restore that is cut short is repeated only if the start after it is refused. */
  const restoreSomehow = async () => {
    for (let writesLeft = draw.chance(0.5) ? draw.whole(1, 25) : 0;; writesLeft = 0) {
      const kill = () => --writesLeft === 0 && machine.kill();
      disk.writeListeners.add(kill);
      const { printed, error, isKilled } = await restoreBackup(machine);
      disk.writeListeners.delete(kill);
      site.note(`a restore: ${isKilled ? "it is killed" : error?.message ?? printed}`);
      if (!isKilled && !error) return;
      if (error && !site.had("disk fault", site.nowMs - 1000)) throw error;
      const refusal = await machine.start().catch((error) => error);
      site.note(`a start: ${refusal?.message ?? "it runs"}`);
      if (refusal === undefined) await machine.stop();
      machine.kill();
      if (refusal === undefined) return;
      if (!(refusal instanceof UserError)) breaches.restore.push(refusal.stack);
      await site.sleep(2000);
    }
  };
  const restartOnce = async (how, whileOff) => {
    while (!await site.restart(how, whileOff)) await site.sleep(500);
  };

  const ways = {
    async stopped() {
      // Its user mostly waits for a stop that leaves no message in the store.
      for (let tries = draw.pick([1, 4, 4]); tries > 0 && old === undefined; tries--) {
        await restartOnce("a stop", async () => {
          const printed = await tryBackup();
          const losesBacklog = /does not have the/.test(printed);
          if (printed === undefined || (losesBacklog && tries > 1)) return;
          swap({ losesBacklog });
          await restoreSomehow();
        });
        await site.sleep(draw.between(2000, 8000));
      }
    },
    running: () =>
      site.withoutEdits(async () => {
        const knownUntilMs = site.nowMs;
        if (await tryBackup() === undefined) return;
        await site.sleep(draw.pick([0, 3000, 20_000]));
        await restartOnce("a power cut", () => (swap({ losesBacklog: true, knownUntilMs }), restoreSomehow()));
      }),
    fresh: () =>
      site.withoutEdits(async () => {
        const { text } = site.running.gateway.config;
        await restartOnce("a power cut", () => {
          swap({ losesBacklog: true, knownUntilMs: 0 });
          disk.write(CONFIG_FILE, text);
          disk.makeFolder("state");
        });
        // It takes the pushes that stand, each on trial.
        const end = site.begin("edit");
        while (office && !office.hasOutcomeOfPush) await site.sleep(500);
        end();
      }),
  };
  site.will(async () => {
    if (office) await site.edit("a push");
    await ways[way]();
    await Promise.all(sequels);
  });

  // A first start on a disk that fails leaves no token, and an empty store that counts as damaged.
  site.whenCalm(() =>
    old && site.had("disk fault", old.endedMs) &&
    site.lastingProblems.push(/^admin token: .* Cannot write/, /^store: the store was corrupt .* salvaged: 0\./)
  );

  const applied = new Map();
  site.logListeners.push((_subject, message) => {
    const [, name] = /^the push (\w+) is applied$/.exec(message) ?? [];
    if (name === undefined) return;
    const { atMs, orders } = applied.get(name) ?? {};
    // A later order may call for it again.
    if (way !== "fresh" && atMs < old?.endedMs && orders === office.pushOrders) breaches.push.push(name);
    applied.set(name, { atMs: site.nowMs, orders: office.pushOrders });
  });

  const rule = (name, find) => site.rule(name, () => old === undefined ? [].values() : find());
  const isOfNewBox = ({ atMs }) => atMs > old.endedMs + 1;
  site.rule(
    "a backup fails only for a fault of the disk, or a gateway that is restarting",
    () => breaches.backup.values(),
  );
  rule("a restore that is cut short is whole, or the start is refused in words", () => breaches.restore.values());
  rule("a push that the old box has applied is not applied again after a restore", () => breaches.push.values());
  rule("a new box says where its state is from", function* () {
    const { id, origin } = site.running.gateway.status().state ?? {};
    // A store that a failing disk has left empty counts as damaged at the next start, and not as new.
    if (way === "fresh" && id === undefined && /corrupt/.test(`${disk.list("state")}`)) return;
    if (id === old.stateId || origin !== (way === "fresh" ? "fresh" : "restored")) yield `it is ${id}, ${origin}`;
    if (office && office.state.stateId !== id) yield `the office has ${office.state.stateId}, and not ${id}`;
  });
  rule("no id of a new box is one that the old box has sent", function* () {
    const { true: later = [], false: earlier = [] } = Object.groupBy(site.consumer().reports, isOfNewBox);
    const ids = new Set(earlier.map(({ metrics }) => metrics.id));
    // An empty message, which clears a retained id, is read as null.
    for (const { metrics: { id } } of later) {
      if (id !== undefined && id !== null && ids.has(id)) yield `${id} has come from both`;
    }
    const counts = new Set(earlier.map(({ subtopic, metrics }) => `${subtopic} ${metrics.count_id}`));
    for (const { subtopic, metrics: { count_id } } of later) {
      if (count_id !== undefined && counts.has(`${subtopic} ${count_id}`)) yield `count ${count_id} has come from both`;
    }
  });
  rule("a new box announces each of its alarms", function* () {
    const announced = site.consumer().from("guard", "alarm").filter(isOfNewBox);
    // An edit may have brought it since.
    if (site.had("edit", old.endedMs) || site.mayBeLost(old.endedMs + 30_000)) return;
    for (const { device, name } of site.running.gateway.alarms().filter(({ device }) => device.startsWith("guard"))) {
      if (!announced.some((each) => each.device === device && each.metrics.name === name)) yield `${device}/${name}`;
    }
  });
}
