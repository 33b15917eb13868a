// Power cuts, kills and orderly restarts.

import { existsSync } from "node:fs";
import { CONFIG_FILE } from "../machine/machine.ts";

export function power(site) {
  const { draw, machine } = site;
  let isOff = false;
  /** `whileOff` is called when no gateway runs. */
  site.restart = async (how, whileOff = () => {}) => {
    if (isOff) return;
    isOff = machine.disk.isCutNear = true;
    await site.sleep(draw.between(0, 600));
    site.note(`${how} begins`);
    const end = site.begin("off");
    const { running } = site;
    machine.process.running = undefined;
    if (how === "a stop") await running.stop();
    else site.begin("crash")();
    machine.kill({ losesUnsynced: how === "a power cut" });
    whileOff();
    await site.sleep(draw.pick([300, 3000, 20_000]));
    if (how === "a power cut") site.setClockAtBoot();
    site.note("the gateway starts");
    await machine.start();
    end();
    isOff = false;
  };
  const damageTrial = () => {
    const path = `state/config/${CONFIG_FILE}/trial.json`;
    if (draw.chance(0.5) && existsSync(`${machine.disk.path}/${path}`)) machine.disk.write(path, "");
  };
  site.may(() => site.restart(draw.pick(["a power cut", "a power cut", "a kill", "a stop"]), damageTrial), 4);
}
