// The gateway as a member of a fleet. Pushes are one more way in which its configuration changes. It puts
// `office` and `failFleetLink` on the site.

import { isDeepStrictEqual } from "node:util";
import { Office } from "./office.ts";

const MAX_PUSH_MS = 600_000;

export function fleet(site) {
  const { draw } = site;
  if (!draw.chance(0.35)) return;
  const office = site.office = new Office(site);
  site.config.fleet = { ...office.section, keepAliveSeconds: 10 };
  const breaches = [];
  // The reader of configurations takes every value as text.
  const sectionsOf = (text) => JSON.parse(text, (_, value) => typeof value === "object" ? value : `${value}`);

  /** Resolves to the state that the office is told of. */
  const outcome = async (what, isOver) => {
    for (const endMs = site.nowMs + MAX_PUSH_MS; site.nowMs < endMs; await site.sleep(100)) {
      const { online, push } = office.state;
      if (online && push && isOver(push) && site.running && !site.running.configuration.isOnTrial) return push.state;
    }
    breaches.push(`${what} has not ended: ${JSON.stringify(office.state.push)}`);
  };
  const expect = (what, text) => {
    const runs = site.running.gateway.config.text;
    if (!isDeepStrictEqual(sectionsOf(runs), sectionsOf(text))) breaches.push(`${what}, but the gateway runs ${runs}`);
  };
  /** An earlier push would put its own sections back over the edits that have come since. */
  let hasStandingPush = false;

  const push = async (text, isTakenBack) => {
    if (!site.running) return;
    const before = site.running.gateway.config.text;
    const [from, to] = [JSON.parse(before), JSON.parse(text)];
    const keys = Object.keys({ ...from, ...to }).filter((key) => !isDeepStrictEqual(from[key], to[key]));
    if (keys.length === 0 || keys.includes("gateway")) return;
    const end = site.begin("edit");
    const { serial, name } = await office.push(Object.fromEntries(keys.map((key) => [key, to[key] ?? "off"])));
    const isFinal = ({ state }) => state === "applied" || state === "failed";
    const state = await outcome(name, (push) => push.serial === serial && isFinal(push));
    site.note(`${name} is ${state}`);
    if (state !== undefined) expect(`${name} is ${state}`, state === "applied" ? text : before);
    if (state === "applied" && !isTakenBack) hasStandingPush = true;
    else if (state === "applied" || hasStandingPush || draw.chance(0.5)) {
      office.takeBack();
      site.note(`${name} is taken back`);
      const isOver = (push) =>
        push.serial !== serial ? isFinal(push) : push.state === "takenBack" || (push.isUndo && isFinal(push));
      if (state === "applied" || hasStandingPush) {
        const last = await outcome(`taking ${name} back`, isOver);
        if (last !== undefined) {
          expect(
            `taking ${name} back is ${last}`,
            last === "failed" && office.state.push.serial === serial ? text : before,
          );
        }
      }
    }
    site.lastingProblems.push(/^push: \w+ has failed/, /^configuration: rolledBack/);
    end();
  };
  site.addWayToEdit("a push", (text) => push(text, false));
  site.addWayToEdit("a push that is taken back", (text) => push(text, true));

  site.failFleetLink = async () => {
    const [fromMs, lengthMs] = [site.nowMs, draw.pick([500, 4000, 15_000])];
    const kinds = draw.pick([["down", "cuts"], ["blackHole"], ["cuts"]]);
    site.note(`the fleet's broker has the faults ${kinds} for ${lengthMs} ms`);
    for (const kind of kinds) office.broker.faults.push({ kind, chance: 1, fromMs, toMs: fromMs + lengthMs });
    const end = site.begin("fleet fault");
    await site.sleep(lengthMs);
    end();
  };
  site.may(site.failFleetLink, 2);

  site.rule("a push is applied whole or not at all, and the office is told which", function* () {
    yield* breaches;
  });
  site.rule("in the end the retained state is the gateway's own", function* () {
    const { online, configVersion, problems = [] } = office.state;
    const status = site.running.gateway.status();
    const [kept, own] = [[online, configVersion, problems], [true, status.config.version, status.problems]]
      .map(([online, version, problems]) => `${online} ${version} ${problems.map(({ part }) => part)}`);
    if (kept !== own) yield `it says ${kept}, and not ${own}`;
  });
}
