import assert from "node:assert/strict";
import { join } from "node:path";
import * as fc from "fast-check";
import { readPositions } from "../../mod.ts";
import { ROOT, SEEDED, tempDirectory, until } from "../support/basics.ts";
import { Process, runToEnd } from "../support/process.ts";
import { latin1, nmea } from "../support/serial.ts";
import { installPacked, peerFile, startMosquitto, subscribe } from "./peers.ts";
import { buildC } from "./peers/build_c.ts";

const NOBODY = 65534;
const script = (name) => [Deno.execPath(), "run", "-A", "--quiet", peerFile(name).pathname];

Deno.test("modem lines, break, RS-485, counters and substituted settings, on a simulated UART", async () => {
  using directory = tempDirectory();
  const env = { LD_PRELOAD: await buildC(peerFile("fake_uart.c"), ["-shared", "-fPIC", "-ldl"]) };
  const { stdout, stderr } = await runToEnd([...script("use_uart.ts"), directory.file("port")], { env });
  assert.equal(stdout, "done\n", stderr);
});

Deno.test("1,000 replugs leak no descriptor, as root and as an ordinary user", async () => {
  using directory = tempDirectory();
  await Deno.chmod(directory.path, 0o777);
  // As for installing the peers.
  const asRoot = Deno.uid() === 0 ? [] : ["sudo", "-n", "-E"];
  await Promise.all([0, NOBODY].map(async (user) => {
    const { stdout, stderr } = await runToEnd([
      ...asRoot,
      ...script("replug.ts"),
      directory.file(`${user}`),
      "1000",
      `${user}`,
    ]);
    assert.equal(stderr, "");
    const result = JSON.parse(stdout);
    assert.deepEqual([result.user, result.after], [user, result.before]);
  }));
});

Deno.test("positions agree with gpsdecode", async () => {
  const angle = (maxDegrees, hemispheres) =>
    fc.tuple(fc.nat(maxDegrees - 1), fc.nat(5_999_999), fc.constantFrom(...hemispheres)).map((
      [degrees, minutes, side],
    ) =>
      `${`${degrees}`.padStart(maxDegrees > 99 ? 3 : 2, "0")}${(minutes / 1e5).toFixed(5).padStart(8, "0")},${side}`
    );
  const tenths = (min, max) => fc.integer({ min: min * 10, max: max * 10 }).map((value) => (value / 10).toFixed(1));
  const fix = fc.tuple(
    fc.constantFrom("GP", "GN", "GL", "GA", "BD"),
    angle(90, "NS"),
    angle(180, "EW"),
    tenths(-400, 8000),
    tenths(0, 200),
    tenths(0, 359),
  );
  const text = (await Array.fromAsync(await fc.sample(fix, SEEDED))).map(
    ([talker, latitude, longitude, altitude, knots, track], second) => {
      const time = new Date(second * 1000).toISOString().slice(11, 22).replaceAll(":", "");
      return nmea(`${talker}RMC,${time},A,${latitude},${longitude},${knots},${track},150627,,,A`) +
        nmea(`${talker}GGA,${time},${latitude},${longitude},1,08,0.9,${altitude},M,47.0,M,,`);
    },
  ).join("");
  using directory = tempDirectory();
  const { stdout } = await runToEnd(["sh", "-c", 'gpsdecode < "$0"', directory.write("track.nmea", text)]);
  const reports = stdout.trim().split("\n").map((line) => JSON.parse(line)).filter((report) => report.class === "TPV");
  const theirs = new Map(reports.map((report) => [Date.parse(report.time), report]));
  const ours = await Array.fromAsync(readPositions(ReadableStream.from([latin1(text)])));
  assert.equal(ours.length, SEEDED.numRuns);
  // gpsd takes the first fix to learn the receiver's cycle.
  for (const { timestamp, latitude, longitude, altitude, speed, heading } of ours.slice(1)) {
    const report = theirs.get(timestamp);
    const pairs = [[latitude, report.lat, 1e-9], [longitude, report.lon, 1e-9], [altitude, report.altMSL, 1e-4], [
      speed,
      report.speed,
      1e-3,
    ], [heading, report.track, 1e-4]];
    for (const [our, their, tolerance] of pairs) {
      assert(Math.abs(our - their) <= tolerance, `${our} in ${JSON.stringify(report)}`);
    }
  }
});

Deno.test("the page on apps can be followed with the packed executable", async () => {
  const page = await Deno.readTextFile(join(ROOT, "docs/processing/apps.md"));
  const blocks = (language) =>
    Array.from(page.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "gs")), ([, code]) => code);
  const example = (name) => Deno.readTextFileSync(join(ROOT, "docs/examples/apps", name));
  const [[echoConfig, cloudConfig], [echoSource], [cable, start, reload, forward]] = ["yaml", "ts", "sh"].map(blocks);
  assert.equal(echoSource, example("echo.ts"));
  using directory = tempDirectory();
  const { options } = await installPacked(directory);
  await using broker = await startMosquitto(directory);
  await using watcher = await subscribe(broker, "acme/#");
  const configure = (text) =>
    directory.write("sluice.yaml", `${text.replace(":1883", `:${broker.port}`)}http: { listen: "127.0.0.1:0" }\n`);
  const shell = (command) => new Process(["sh", "-c", `exec ${command}`], options);
  Deno.mkdirSync(directory.file("apps"));
  directory.write("apps/echo.ts", echoSource);
  configure(echoConfig);

  await using socat = shell(cable);
  await until(
    "the cable",
    () => Deno.stat(directory.file("terminal")).catch(() => assert(!socat.hasEnded, socat.stderr)),
  );
  await using terminal = new Process(["cat", "terminal"], options);
  const type = (text) => Deno.writeTextFile(directory.file("terminal"), text);
  await using sluice = shell(start);
  const hangUp = () => shell(reload.replace("PID", sluice.child.pid)).ended;
  await sluice.expect("stderr", /echoing on cable/);
  await type("hello\r");
  await terminal.expect("stdout", /^hello\r\n$/);

  configure(echoConfig.replace("{ port: cable }", "{ port: cable, prefix: '> ' }"));
  await hangUp();
  await sluice.expect("stderr", /(echoing on cable.*){2}/s);
  await type("again\r");
  await terminal.expect("stdout", /> again\r\n$/);
  directory.write("apps/echo.ts", echoSource.replace("echoing on", "second version on"));
  await hangUp();
  await sluice.expect("stderr", /second version on cable/);
  configure("apps: 1\n");
  await hangUp();
  await sluice.expect("stderr", /not reloaded/);

  directory.write("apps/cloud.ts", example("cloud.ts"));
  configure(echoConfig.replace(/^apps:.*/ms, cloudConfig));
  await hangUp();
  await sluice.expect("stderr", /app echo: inactive.*bridging cable/s);
  await type("to the cloud\r");
  await watcher.expect("stdout", /^acme\/gw1\/cloud\/data .*"message":"to the cloud"/);
  await shell(forward.replace("mosquitto_pub", `mosquitto_pub -p ${broker.port}`)).ended;
  await terminal.expect("stdout", /from the cloud\r\n$/);
  assert.equal((await sluice.stop()).code, 0);
  assert.doesNotMatch(sluice.stderr, /crashed/);
});
