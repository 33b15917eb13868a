// What must hold at every moment of upgrades, whichever builds come and by whatever way.

import { INSTALLED_VERSION } from "../machine/machine.ts";

// A state that has left the gateway is at the broker within this time.
const MAX_DELIVERY_MS = 100;

export const isOnBuildTrial = ({ machine }) => machine.process.parent !== undefined;

/** Returns the list of launches, as `{ atMs, build, command, isTrial }`, which grows. */
export function watchUpgrades(site) {
  const { machine, office } = site;
  const launches = [];
  machine.events.on("launch", (build, command, isTrial) => {
    site.note(`${build.version} is launched to ${command}${isTrial ? " on trial" : ""}`);
    launches.push({ atMs: site.nowMs, build, command, isTrial });
  });
  site.rule("only a signed build ever runs, even for its check", function* () {
    for (const { build, command } of launches) if (build.isUnsigned) yield `${build.path} was given "${command}"`;
  });
  site.rule("a build is on trial only after its check, and runs by itself only after a trial", function* () {
    for (const [index, { build, command, isTrial }] of launches.entries()) {
      if (command !== "run" || build.version === INSTALLED_VERSION) continue;
      const before = launches.slice(0, index).filter((each) => each.build.version === build.version);
      const isDue = isTrial
        ? !build.failsCheck && before.some(({ command }) => command === "check")
        : before.some(({ isTrial }) => isTrial);
      if (!isDue) yield `${build.version} has run ${isTrial ? "on trial" : "by itself"}`;
    }
  });
  if (office === undefined) return launches;

  const untruths = [];
  office.stateListeners.push(({ online, version, upgrade = {} }) => {
    const { build, isDead, startedMs } = machine.process;
    if (!online || isDead || site.nowMs - startedMs < MAX_DELIVERY_MS) return;
    const runsIt = build.version === upgrade.name;
    const isTrue = {
      applied: runsIt && !isOnBuildTrial(site),
      takenBack: !runsIt,
      failed: Boolean(upgrade.reason) && runsIt === Boolean(upgrade.isUndo),
      downloading: !runsIt,
    }[upgrade.state] ?? true;
    if (version === build.version && isTrue) return;
    untruths.push(`at ${Math.round(site.nowMs)} ms ${build.version} says ${version}, ${JSON.stringify(upgrade)}`);
  });
  site.rule("the retained state tells which build runs, and what has become of the upgrade", () => untruths.values());
  return launches;
}
