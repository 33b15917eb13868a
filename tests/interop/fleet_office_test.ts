import assert from "node:assert/strict";
import { join } from "node:path";
import { readSecretKey } from "../../cli/fleet/secret_key.ts";
import { signedMessage } from "../../core/fleet/order.ts";
import { ROOT, tempDirectory, until } from "../support/basics.ts";
import { Process, runToEnd } from "../support/process.ts";
import { startGuardedFleet } from "./fleet/mosquitto.ts";

Deno.test("a fleet on Mosquitto, as its office sees it", async (test) => {
  using directory = tempDirectory();
  await using stack = new AsyncDisposableStack();
  const { rig, office } = await startGuardedFleet(directory, stack);
  const everything = stack.use(new Process(["mosquitto_sub", ...office, "-t", "#", "-F", "%t %x"]));
  const heard = (topic) =>
    everything.lines.filter((line) => line.startsWith(`${topic} `)).map((line) =>
      Uint8Array.fromHex(line.split(" ")[1])
    );
  const latestMetrics = (topic) => JSON.parse(new TextDecoder().decode(heard(topic).at(-1)) || "{}").metrics;
  const gw1 = await rig.addGateway("gw1");
  const gw2 = await rig.addGateway("gw2", { mqtt: "encoding: sparkplug" });
  const gw3 = await rig.addGateway("gw3");
  const ownTexts = rig.gateways.map(({ text }) => text());
  const isAt = (name, state = "applied") => ({ push }) => push?.name === name && push.state === state;
  const scaled = (factor) =>
    `devices:\n  meter:\n    driver: modbus\n    host: ${rig.host}\n    everyMs: \${EVERY:-500}\n` +
    `    points: { a: { table: holding, address: 0, scale: "${factor}" } }\n`;
  const sites = "Our buses;\r\nID;Factor\r\ngw1;1,5\r\ngw2;2\r\ngw3;3\r\n";
  const ORDER_TOPIC = "sluice/acme/$groups/buses/push";
  let first;

  await test.step("the status has the unwell first, and a will says who is gone", async () => {
    await rig.settled("all", ({ online, problems }) => online && problems.length === 0);
    await gw3.stop("SIGKILL");
    const states = await rig.settled("the will", ({ online }) => !online, [gw3]);
    assert.deepEqual(Object.keys(states), ["gw3", "gw1", "gw2"]);
    assert.equal(states.gw1.configVersion, (await gw1.status()).config.version);
    const { stdout } = await rig.sluice("fleet", "status", ...rig.reach);
    assert.match(
      stdout,
      /3 gateways: 2 online, 1 offline[^]*gw3 +buses +offline, last heard \d+ seconds? ago[^]*state is fresh/,
    );
    const metrics = directory.write(
      "metrics",
      (await rig.sluice("fleet", "status", ...rig.reach, "--prometheus")).stdout,
    );
    assert.match(Deno.readTextFileSync(metrics), /^sluice_fleet_online{account="acme",id="gw3",group="buses"} 0$/m);
    const promtool = await runToEnd(["sh", "-c", `${join(ROOT, ".cache/peers/promtool")} check metrics <${metrics}`]);
    assert.equal(promtool.code, 0, promtool.stderr);
  });

  await test.step("a push goes to a few first, then to all, and waits for the one that is off", async () => {
    const watch = stack.use(new Process([rig.executable, "fleet", "status", ...rig.reach, "--watch"], rig.options));
    const files = { "sluice.yaml": scaled("${FACTOR}"), "sites.csv": sites };
    first = await rig.push(files, "--only", "gw1", "--wait");
    await until("the new value", () => latestMetrics("acme/gw1/meter/data")?.a === 10.5);
    assert.equal(gw2.text(), ownTexts[1]);
    assert.equal(await rig.push(files, "--wait"), first);
    assert.deepEqual(Object.values(await rig.status()).map(({ id, pending }) => `${id} ${pending}`), [
      "gw3 push",
      "gw1 ",
      "gw2 ",
    ]);
    gw3.start();
    await rig.settled("the return", isAt(first));
    await until("its value", () => latestMetrics("acme/gw3/meter/data")?.a === 21);
    await watch.expect("stdout", new RegExp(`^gw3 .*${first} applied`, "m"));
    assert.equal((await watch.stop()).code, 0);
  });

  await test.step("a will keeps the configuration that a push has brought", async () => {
    const { configVersion } = (await rig.status()).gw3;
    await until("the new will", () =>
      heard("sluice/acme/gw3/state").slice(-3).some((_, index, all) => {
        const [a, b] = [all[index - 1], all[index]].map((each) => each && JSON.parse(new TextDecoder().decode(each)));
        return a && isAt(first)(a) && a.session !== b.session;
      }));
    await gw3.stop("SIGKILL");
    assert.equal((await rig.settled("the will", ({ online }) => !online, [gw3])).gw3.configVersion, configVersion);
    gw3.start();
  });

  await test.step("a wrong mqtt section goes back, and the gateway keeps its own password", async () => {
    const mqtt = (url) => `mqtt:\n  url: ${url}\n  username: \${ID}\n  password: \${PASSWORD}\n  displayName: pushed\n`;
    const rows = `id,URL\n${rig.gateways.map(({ id, link }) => `${id},${link.urls}\n`).join("")}`;
    const wrong = await rig.push({ "sluice.yaml": mqtt("mqtt://127.0.0.1:1"), "sites.csv": rows }, "--only", "gw1");
    assert.match(
      (await rig.settled("the failure", isAt(wrong, "failed"), [gw1])).gw1.push.reason,
      /^broker is .*refused/,
    );
    await rig.order("take-back", "push", "--wait");
    await rig.push({ "sluice.yaml": mqtt("${URL}"), "sites.csv": rows }, "--only", "gw1", "--wait");
    assert.match(gw1.text(), /password: secret-of-gw1\n +displayName: pushed/);
    assert.equal((await rig.order("take-back", "push", "--wait")).code, 0);
    assert.doesNotMatch(gw1.text(), /displayName/);
  });

  await test.step("a wrong mqtt section that is on no trial does not cut the gateway off, even after a restart", async () => {
    const text = gw1.text();
    await gw1.stop();
    Deno.writeTextFileSync(gw1.file, text.replace(/url: .*/, "url: mqtt://127.0.0.1:1"));
    gw1.start();
    const { gw1: { problems } } = await rig.settled(
      "its backlog",
      ({ online, backlog, problems }) => online && backlog > 3 && problems.length > 1,
      [gw1],
    );
    assert.deepEqual(problems.map(({ part }) => part), ["uplink", "fleet"]);
    Deno.writeTextFileSync(gw1.file, text);
    gw1.process.child.kill("SIGHUP");
    await rig.settled(
      "its recovery",
      ({ online, backlog, problems }) => online && backlog === 0 && problems.length === 0,
      [gw1],
    );
  });

  await test.step("apps are pushed, one that crashes goes back, and taking back undoes all", async () => {
    const files = (body) => ({
      "sluice.yaml": "apps:\n  run:\n    hello: {}\n",
      "apps/hello.ts": `import { word } from "./lib/word.ts";\nexport default () => { ${body} };\n`,
      "apps/lib/word.ts": 'export const word = "pushed app";\n',
    });
    const dead = await rig.push(files("throw new Error(word);"), "--only", "gw1");
    await rig.settled("the new app's failure", isAt(dead, "failed"), [gw1]);
    await rig.order("take-back", "push", "--wait");
    await rig.push(files("console.log(word);"), "--only", "gw1", "--wait");
    await until("the app", () => /app hello: pushed app/.test(gw1.log));
    const crashing = await rig.push(files("throw new Error(word);"), "--only", "gw1");
    assert.match(
      (await rig.settled("the failure", isAt(crashing, "failed"), [gw1])).gw1.push.reason,
      /app hello is crashed/,
    );
    await until("the first app", async () => (await gw1.status()).services.apps.hello.state === "running");
    for (let turn = 0; turn < 2; turn++) assert.equal((await rig.order("take-back", "push", "--wait")).code, 0);
    assert.equal((await gw1.status()).services.apps, undefined);
  });

  await test.step("an order that is old, altered, for another group or by another key is refused", async () => {
    const old = heard(ORDER_TOPIC)[1];
    const latest = await rig.push({ "sluice.yaml": scaled(10) }, "--wait");
    const text = gw1.text();
    await rig.sluice("fleet", "keygen", "other.key");
    const otherKey = await readSecretKey(directory.file("other.key"));
    const pushAs = (group, key) => rig.sluice("fleet", "push", "push", ...rig.reach, "--group", group, "--key", key);
    directory.write("push/sluice.yaml", scaled(100));
    await pushAs("trams", "fleet.key");
    const altered = new TextEncoder().encode(
      new TextDecoder().decode(heard(ORDER_TOPIC).at(-1)).replace(/"serial":\d/, '"serial":9'),
    );
    const publish = (payload) =>
      runToEnd([
        "mosquitto_pub",
        ...office,
        "-r",
        "-q",
        "1",
        "-t",
        ORDER_TOPIC,
        "-f",
        directory.write("order", payload),
      ]);
    const cases = [
      [() => publish(old).then(gw1.kill), /older than one/],
      [() => publish(altered), /not signed by the key/],
      [() => publish(heard(ORDER_TOPIC.replace("buses", "trams"))[0]), /signed for the group "trams"/],
      [
        () =>
          publish(
            signedMessage({ ...JSON.parse(new TextDecoder().decode(old).split("\n")[1]), serial: 9e12 }, otherKey.sign),
          ),
        /not signed by the key/,
      ],
    ];
    assert.match((await pushAs("buses", "other.key")).stderr, /has another key, so nothing was sent/);
    assert.match(
      (await rig.sluice("fleet", "push", "push", ...rig.reach, "--group", "typo", "--key", "fleet.key", "--wait"))
        .stderr,
      /nothing to wait for/,
    );
    for (const [send, expected] of cases) {
      await send();
      const { gw1: state } = await rig.settled(
        "the refusal",
        ({ problems }) => problems.some(({ message }) => expected.test(message)),
        [gw1],
      );
      assert(isAt(latest)(state));
      assert.equal(gw1.text(), text);
    }
  });

  await test.step("the log and the archive for support come with no inbound connection", async () => {
    const fetch = (...args) => rig.sluice("fleet", ...args, ...rig.reach, "--key", "fleet.key");
    assert.match((await fetch("logs", "gw2")).stdout, /info gateway acme\/gw2: Sluice \S+ started/);
    assert.equal((await fetch("support", "gw1", "--out", "support.tar.gz")).code, 0);
    const { stdout } = await runToEnd(["tar", "-xzOf", directory.file("support.tar.gz")]);
    assert.match(stdout, /password: __hidden_/);
    assert.doesNotMatch(stdout, /secret-of/);
    const request = directory.write("request", heard("sluice/acme/gw1/request")[0]);
    await runToEnd(["mosquitto_pub", ...office, "-t", "sluice/acme/gw1/request", "-f", request]);
    await until("the refusal", () => /a request is not answered: .*has come before/.test(gw1.log));
    await gw2.stop();
    assert.match((await fetch("logs", "gw2")).stderr, /gw2 is offline/);
    assert(!everything.stdout.includes(new TextEncoder().encode("secret-of").toHex()));
  });
});
