// Every way in which a configuration changes. Features offer the changes themselves, with `site.mayEdit`.

import { CONFIG_FILE } from "../machine/machine.ts";

const ACTOR = "simulation";

export function edits(site) {
  const { draw, machine: { disk } } = site;
  let renames = 0;
  let isEditing = false;
  const unconfirmed = [];
  /** Offers to give a device or a point another name, wherever the configuration has it. */
  site.mayRename = (name) =>
    site.mayEdit(`rename ${name}`, (config) => {
      const anyName = new RegExp(`\\b${name}(_v\\d+)?\\b`, "g");
      return JSON.parse(JSON.stringify(config).replace(anyName, `${name}_v${++renames}`));
    });

  /** Resolves to whether the gateway has done it, which one that is killed meanwhile never says. */
  const request = async (ask) => {
    const { process } = site.machine;
    let outcome;
    if (!process.running) return false;
    const end = site.begin("edit");
    ask(process.running.configuration).then(() => outcome = true, (error) => {
      site.note(`that is refused: ${error.message}`);
      if (error.name !== "Refusal" && !site.had("disk fault", site.nowMs - 1000)) throw error;
      outcome = false;
    });
    while (outcome === undefined && !process.isDead) await site.sleep(50);
    end();
    return outcome === true;
  };
  const isOnTrial = () => !site.running || site.running.gateway.status().config.state === "trial";

  const ways = {
    "a reload": (text) => (disk.write(CONFIG_FILE, text), request((configuration) => configuration.reload(ACTOR))),
    "the API": (text) => request((configuration) => configuration.replace(text, { actor: ACTOR })),
    "an edit while it is off": (text) => site.restart("a stop", () => disk.write(CONFIG_FILE, text)),
    async "a trial that is confirmed"(text) {
      if (!await request((configuration) => configuration.replace(text, { actor: ACTOR, trialMs: 9000 }))) return;
      await site.sleep(draw.between(0, 5000));
      await request((configuration) => configuration.confirm(ACTOR));
    },
    "a trial that runs out": (text) =>
      request((configuration) => configuration.replace(text, { actor: ACTOR, trialMs: draw.pick([1000, 6000]) })),
  };

  site.addWayToEdit = (name, way) => ways[name] = way;

  /** Does the work once no edit is under way, and lets none begin meanwhile. */
  site.withoutEdits = async (work) => {
    while (isEditing || isOnTrial()) await site.sleep(100);
    isEditing = true;
    await work();
    isEditing = false;
  };

  const edit = async (chosenWay, { name, change, isTakenBack }) => {
    const way = isTakenBack ? "a trial that runs out" : chosenWay;
    const { gateway } = site.running;
    const textBefore = gateway.status().config.state === "fallback" ? gateway.config.text : disk.read(CONFIG_FILE);
    const config = JSON.parse(textBefore);
    site.note(`${name}, by ${way}`);
    const end = site.begin(name);
    await ways[way](JSON.stringify(change(config) ?? config));
    const endTrial = site.begin("edit");
    if (way.includes("trial")) {
      site.lastingProblems.push(/^configuration: rolledBack/);
      while (isOnTrial()) await site.sleep(100);
    }
    const runs = site.running?.gateway.config.text;
    if (way === "a trial that runs out" && runs !== textBefore && !site.had("disk fault")) unconfirmed.push(name);
    end();
    endTrial();
  };
  site.edit = (way, chosen = site.drawEdit()) => site.withoutEdits(() => edit(way, chosen));
  site.may(() => isEditing || isOnTrial() || site.edit(draw.pick(Object.keys(ways))), 6);

  /** Changes the file and reloads it, once nothing else happens any more. */
  site.changeForGood = async (what, change) => {
    while (isOnTrial()) await site.sleep(100);
    const config = JSON.parse(site.running.gateway.config.text);
    change(config);
    site.note(what);
    await ways["a reload"](JSON.stringify(config));
  };

  site.rule("a trial that is not confirmed is rolled back", function* () {
    for (const name of unconfirmed) yield `${name} has stayed`;
  });

  // A file that was saved while the disk failed has been refused, and its user tries again. One that has failed its
  // trial could not be put back, and its user does that.
  site.whenCalm(async () => {
    const { state } = site.running.gateway.status().config;
    if (state === "fallback") disk.write(CONFIG_FILE, site.running.gateway.config.text);
    if (state === "refused" || state === "fallback") await request((configuration) => configuration.reload(ACTOR));
  });
}
