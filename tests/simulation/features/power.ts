// Power cuts, kills and orderly restarts. It puts `restart` on the site, and notes the periods "off" and "crash".

import { CONFIG_FILE } from "../machine/machine.ts";

export function power(site) {
  const { draw, machine } = site;
  let endOff;
  machine.events.on("notRunning", () => endOff = site.begin("off"));
  machine.events.on("running", () => endOff?.());
  machine.events.on("crash", () => site.begin("crash")());

  let isOff = false;
  const ignoredStops = [];
  site.rule("a stop is obeyed", () => ignoredStops.values());
  /** `whileOff` is awaited when no gateway runs. Resolves to false if another restart is under way. */
  site.restart = async (how, whileOff = () => {}, { isAtOnce = false } = {}) => {
    if (isOff) return false;
    isOff = machine.disk.isCutNear = true;
    if (!isAtOnce) await site.sleep(draw.between(0, 600));
    site.note(`${how} begins`);
    site.begin("restart")();
    if (how !== "a stop") site.begin("crash")();
    else if (!await machine.stop()) ignoredStops.push(`that of ${Math.round(site.nowMs)} ms had to end in a kill`);
    machine.kill({ losesUnsynced: how === "a power cut" });
    await whileOff();
    await site.sleep(draw.pick([300, 3000, 20_000]));
    if (how === "a power cut") site.setClockAtBoot();
    site.note("the gateway starts");
    // A start that holds a build's trial is long, and can be cut short in its turn.
    isOff = false;
    await machine.start();
    return true;
  };
  const damageTrial = () => {
    const path = `state/config/${CONFIG_FILE}/trial.json`;
    if (draw.chance(0.5) && machine.disk.has(path)) machine.disk.write(path, "");
  };
  site.may(() => site.restart(draw.pick(["a power cut", "a power cut", "a kill", "a stop"]), damageTrial), 4);
}
