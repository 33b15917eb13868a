// A push and an upgrade, with one gateway killed and another cut off at each step. It is played on each kind of broker.

import assert from "node:assert/strict";
import { VERSION } from "../../../core/base/version.ts";
import { until } from "../../support/basics.ts";
import { NEXT, packNext } from "../peers/next_build.ts";

const CONFIG = 'devices:\n  meter: { driver: modbus, host: "${HOST}", everyMs: 500, points: lists/meter.csv }\n';
const part = (index) => new RegExp(`/files/\\w+/${index}\\D`);
const PUSH_STEPS = {
  "the order arrives": /"kind":"push"/,
  "its file is asked for": part(0),
  "its trial has begun": /"state":"trial"/,
  "it has been confirmed": /"state":"applied"/,
};

/** `duringPush` may do something to the broker while the push of that number is under way. */
export async function playFleetStory(test, rig, directory, { duringPush = () => {} } = {}) {
  const [killed, cut] = rig.gateways;
  const filesWith = (point) => ({
    "sluice.yaml": CONFIG,
    "lists/meter.csv": `name,table,address\n${point},holding,0\n`,
    "sites.csv": `id,HOST\n${rig.gateways.map(({ id }) => `${id},${rig.host}\n`).join("")}`,
  });
  const isWell = ({ online, problems, backlog }) => online && problems.length === 0 && backlog < 10;
  await rig.settled("every gateway", isWell);

  for (const [index, [step, pattern]] of Object.entries(PUSH_STEPS).entries()) {
    await test.step(`a push is applied across a kill and a cut when ${step}`, async () => {
      killed.link.at(pattern, killed.kill);
      cut.link.at(pattern, cut.link.cut);
      // A trial passes after a third of its length, and one that is over within a second may never be reported.
      const name = await rig.push(filesWith(`p${index}`), ...step.includes("trial") ? ["--trial-ms", "6000"] : []);
      await duringPush(index);
      await rig.settled("both faults", () => killed.link.traps.length + cut.link.traps.length === 0);
      const states = await rig.settled(
        "the push",
        (state) => isWell(state) && state.push?.name === name && state.push.state === "applied",
      );
      for (const { id, status, text } of rig.gateways) {
        const { config } = await status();
        assert.deepEqual([config.state, config.version], ["ok", states[id].configVersion]);
        assert.match(text(), new RegExp(`^# The gateway's own file[^]*From the push ${name}`));
        assert.match(Deno.readTextFileSync(directory.file(`${id}/lists/meter.csv`)), new RegExp(`p${index}`));
      }
    });
  }

  await test.step("a push that loses the meter goes back across a kill and a cut, and says why", async () => {
    const before = rig.gateways.map(({ text }) => text());
    killed.link.at(PUSH_STEPS["its trial has begun"], killed.kill);
    cut.link.at(PUSH_STEPS["its trial has begun"], cut.link.cut);
    const files = filesWith("lost");
    await rig.push({ ...files, "sites.csv": files["sites.csv"].replaceAll(rig.host, "127.0.0.1:1") });
    const states = await rig.settled(
      "the failure",
      ({ push, problems }) => push.state === "failed" && problems.some(({ part }) => part === "push"),
    );
    assert.deepEqual(rig.gateways.map(({ text }) => text()), before);
    for (const { id } of rig.gateways) {
      assert.match(states[id].push.reason, /device meter is offline/);
      assert.doesNotMatch(Deno.readTextFileSync(directory.file(`${id}/lists/meter.csv`)), /lost/);
    }
    assert.equal((await rig.order("take-back", "push", "--wait")).code, 0);
    await rig.settled("the push before it", (state) => isWell(state) && state.push.state === "applied");
  });

  await test.step("an upgrade moves under 3 MB, resumes, and is kept when its trial lacks a link", async () => {
    const next = await packNext(directory);
    const bytesBefore = rig.gateways.map(({ link }) => link.downBytes);
    for (const pattern of [/"kind":"upgrade"/, part(0), part(20), part(60), /"state":"trial"/]) {
      killed.link.at(pattern, killed.kill);
    }
    for (const pattern of [/"kind":"upgrade"/, part(0), part(20), part(60)]) cut.link.at(pattern, cut.link.cut);
    const { code, stderr } = await rig.order("upgrade", next);
    assert.equal(code, 0, stderr);
    const loseLinkForTrial = async () => {
      await until("the trial", () => /stopping for an upgrade/.test(cut.log), 120_000);
      cut.link.isUp = false;
      await until("its failure", () => /has failed its trial.*does not reach the broker/.test(cut.log), 120_000);
      cut.link.isUp = true;
    };
    const killOncePassed = async () => {
      await until("the end of the trial", () => /has passed its trial/.test(killed.log), 150_000);
      await killed.kill();
    };
    await Promise.all([loseLinkForTrial(), killOncePassed()]);
    await rig.settled(
      "the upgrade",
      (state) => isWell(state) && state.version === NEXT && state.upgrade.state === "applied",
    );
    assert.deepEqual([killed.link.traps, cut.link.traps], [[], []]);
    for (const [index, { link }] of rig.gateways.entries()) {
      const bytes = link.downBytes - bytesBefore[index];
      // Each of the three faults in the download may cost the parts that were under way.
      assert(bytes > 2e6 && bytes < 3e6 + 3 * 4 * 32_768, `${bytes} bytes`);
    }
  });

  await test.step("an upgrade can be taken back", async () => {
    assert.equal((await rig.order("take-back", "upgrade")).code, 0);
    await rig.settled(
      "the old build",
      (state) => isWell(state) && state.version === VERSION && state.upgrade.state === "takenBack",
    );
  });
}
