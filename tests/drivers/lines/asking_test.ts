import assert from "node:assert/strict";
import { tempDirectory, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { manualPlant } from "../../support/manual_plant.ts";
import { plugIn } from "../../support/serial.ts";
import { tcpServer } from "../../support/servers.ts";

const answering = (answers) =>
  tcpServer((socket) =>
    socket.on("data", (bytes) => {
      const answer = answers[`${bytes}`.trim()];
      if (answer !== undefined) socket.write(`${answer}\r\n`);
    })
  );

Deno.test("a scale is asked on a period, and is offline with bad points while it does not answer", async () => {
  const answers = { SI: "S S     12.345 kg" };
  await using server = await answering(answers);
  const scale = { driver: "lines", host: `127.0.0.1:${server.port}`, request: "SI", everyMs: 20, timeoutMs: 200 };
  const parsing = { pattern: "^S [SD] +(?<weight>[-0-9. ]+) kg$", points: { weight: { type: "float64" } } };
  const grams = { driver: "computed", points: { weight: { expr: "round(scale.weight * 1000)" } } };
  await using plant = await manualPlant({}, { devices: { scale: { ...scale, ...parsing }, grams } });
  await until("three readings", () => plant.sentOn("scale/data").filter(({ metrics }) => metrics.weight).length > 2);
  assert.deepEqual(plant.sentOn("scale/data").at(-1).metrics, { message: answers.SI, weight: 12.345 });
  assert.equal(plant.shown("grams", "weight"), 12345);
  const trace = (await plant.api("GET", "/api/devices/scale/trace")).body;
  assert.deepEqual([trace[0].bytes, trace[1].text], ["53 49 0d 0a", `${answers.SI}..`]);
  delete answers.SI;
  await plant.reaches("scale", "offline");
  assert.match(plant.shown("grams", "weight"), /^scale.weight: no answer to "SI" in 200 ms/);
  answers.SI = "S I";
  await plant.reaches("scale", "degraded");
  assert.match(plant.shown("scale", "weight"), /does not match/);
});

Deno.test("several requests make one reading, and devices on one link hear only their own answers", async () => {
  const answers = { V: "24.5", I: "1.25", B: "7" };
  await using server = await answering(answers);
  const common = { driver: "lines", host: `127.0.0.1:${server.port}`, everyMs: 5, timeoutMs: 300 };
  const request = [{ send: "V", pattern: "(?<volts>.+)" }, { send: "I", pattern: "(?<amps>.+)" }];
  await using plant = await manualPlant({}, { devices: { a: { ...common, request }, b: { ...common, request: "B" } } });
  await until("readings", () => plant.sentOn("b/data").length > 10);
  const distinct = (topic) => [...new Set(plant.sentOn(topic).map(({ metrics }) => JSON.stringify(metrics)))];
  assert.deepEqual(distinct("a/data"), [JSON.stringify({ message: "24.5\n1.25", volts: "24.5", amps: "1.25" })]);
  assert.deepEqual(distinct("b/data"), ['{"message":"7"}']);
  delete answers.I;
  await plant.reaches("a", "degraded");
  assert.deepEqual([plant.shown("a", "volts"), /no answer to "I"/.test(plant.shown("a", "amps"))], ["24.5", true]);
});

Deno.test("on a pty, an answer that comes after its timeout is no reading", async () => {
  using directory = tempDirectory();
  using pty = plugIn(directory.file("scale"));
  const scale = { driver: "lines", port: `comm:${pty.path}`, request: "SI", everyMs: 60_000, timeoutMs: 30 };
  await using plant = await manualPlant({}, { devices: { scale } });
  await plant.reaches("scale", "offline");
  await pty.say("S S 1 kg\r\n");
  await until("the line", () => plant.deviceStatus("scale").counters.unasked === 1);
  assert.match(plant.shown("scale", "message"), /no answer/);
});

Deno.test("a listening device has windows, and its lost link reaches what is computed from it", async () => {
  await using server = await tcpServer((socket) => socket.write("1\n3\n"));
  const parsing = { pattern: "(?<n>.+)", points: { n: { type: "int16" } }, report: { when: "window", everyMs: 100 } };
  const devices = {
    l: { driver: "lines", host: `127.0.0.1:${server.port}`, ...parsing },
    c: { driver: "computed", points: { n: { expr: "l.n" } } },
  };
  await using plant = await manualPlant({}, { devices });
  await until("a window", () => plant.sentOn("l/data").some(({ metrics }) => metrics.n_max === 3));
  await server.close();
  await until("a bad result", () => /^l\.n: /.test(plant.shown("c", "n")));
});

Deno.test("requests that cannot work are refused", async () => {
  for (
    const [keys, message] of [
      [{ everyMs: 5 }, /nothing is asked/],
      [{ request: "zz", encoding: "hex" }, /cannot be written as hex/],
      [{ request: [{ send: "V", pattern: "(" }] }, /request\.0: /],
      [{ request: { send: "V", pattern: "(?<volts>.+)" }, points: { volt: {} } }, /did you mean "volts"/],
    ]
  ) await assert.rejects(testGateway({ devices: { d: { driver: "lines", host: "127.0.0.1:1", ...keys } } }), message);
});

const NUMBERS = {
  request: [{ send: "MEAS1?", pattern: "(?<volts>[-0-9.]+)" }, { send: "MEAS2?", pattern: "(?<amps>[-0-9.]+)" }],
  points: { volts: { type: "float64" }, amps: { type: "float64" } },
};
const ANYTHING = { request: [{ send: "MEAS1?", pattern: "(?<volts>.+)" }, { send: "MEAS2?", pattern: "(?<amps>.+)" }] };

for (
  const [what, keys, linesFor] of [
    ["an acknowledgement", NUMBERS, (_, value) => ["OK", value]],
    ["an acknowledgement that fits the pattern", ANYTHING, (_, value) => ["OK", value]],
    ["an echo", NUMBERS, (request, value) => [request, value]],
    ["a prompt, an echo and noise", NUMBERS, (request, value) => [`> ${request.toLowerCase()}`, "1\0", value]],
    ["an echo on the same line", NUMBERS, (request, value) => [`${request} ${value}`]],
    ["a header", NUMBERS, (request, value) => [`${request.slice(0, -1)}=${value}`]],
    ["the last answer's acknowledgement", NUMBERS, (_, value) => [value, "OK"]],
    ["an acknowledgement with a code", NUMBERS, (_, value) => ["OK 0", value]],
    ["a code that fits the pattern", { ...ANYTHING, points: NUMBERS.points }, (_, value) => ["OK 0", value]],
    ["an echo and an acknowledgement in one line", NUMBERS, (request, value) => [`${request} OK`, value]],
    ["an acknowledgement and an echo in one line", NUMBERS, (request, value) => [`OK ${request}`, value]],
    ["the byte ACK and an echo", NUMBERS, (request, value) => [`\x06${request}`, value]],
    ["two echoes and a word", NUMBERS, (request, value) => [request, request, `${request} BUSY`, value]],
    ["the byte ACK", { ...ANYTHING, points: NUMBERS.points }, (_, value) => [`\x06${value}`]],
  ]
) {
  Deno.test(`an answer reaches its own point after ${what}`, async () => {
    const timers = [];
    await using server = await tcpServer((socket) =>
      socket.on("data", (bytes) => {
        const request = `${bytes}`.trim();
        linesFor(request, request === "MEAS1?" ? "230.5" : "4.25").forEach((line, index) =>
          timers.push(setTimeout(() => socket.write(`${line}\r\n`), 10 * index))
        );
      }).on("close", () => timers.forEach(clearTimeout))
    );
    const d = { driver: "lines", host: `127.0.0.1:${server.port}`, everyMs: 10, timeoutMs: 5000, ...keys };
    await using plant = await manualPlant({}, { devices: { d } });
    await until("readings", () => plant.sentOn("d/data").length > 2);
    for (const { metrics: { volts, amps } } of plant.sentOn("d/data")) assert.equal(`${volts} ${amps}`, "230.5 4.25");
  });
}

Deno.test("a refused request degrades its device, gives no number, and spares the other points", async () => {
  const answers = { "MEAS1?": "ERR 5", "MEAS2?": "4.25" };
  await using server = await answering(answers);
  const d = { driver: "lines", host: `127.0.0.1:${server.port}`, everyMs: 10, timeoutMs: 200, ...NUMBERS };
  await using plant = await manualPlant({}, { devices: { d } });
  await until("a round", () => plant.shown("d", "amps") === 4.25);
  assert.deepEqual([plant.deviceStatus("d").state, plant.shown("d", "volts")], ["degraded", 'the answer is "ERR 5"']);
  answers["MEAS1?"] = "230.5";
  await plant.reaches("d", "online");
});

const ANY_NUMBER = "(?<v>[-0-9.]+)";

Deno.test("an error's code is no reading, and what only looks like an error or an echo is one", async () => {
  const cases = [
    ["A1?", "A1? ERR 5", ANY_NUMBER],
    ["A2?", '-113,"Undefined header"', "^" + ANY_NUMBER],
    ["A3?", "+CME ERROR: 10", ANY_NUMBER],
    ["A4?", "E01", ANY_NUMBER],
    ["A5?", "A5? BUSY", ANY_NUMBER],
    ["A6?", "A6?", ANY_NUMBER],
    ["7", "7", ANY_NUMBER],
    ["B1", "ERR=0 T=21.5", "T=" + ANY_NUMBER, 21.5],
    ["B2", "Error 0, temp 21.5", "temp " + ANY_NUMBER, 21.5],
    ["B3", "E215", "E" + ANY_NUMBER, 215],
    ["B4", "OK 0", ANY_NUMBER, 0],
    ["B5", "OK 21.5", ANY_NUMBER, 21.5],
    ["V1", "V12.5", ANY_NUMBER, 12.5],
    ["01", "01 21.5", "^(?<v>[0-9]+) ", 1],
    ["SYST:ERR?", '-113,"Undefined header"', ANY_NUMBER, -113],
    ["P1", "P1", "P(?<v>[0-9])", 1],
  ];
  await using stack = new AsyncDisposableStack();
  const devices = {};
  for (const [index, [request, answer, pattern]] of cases.entries()) {
    const host = `127.0.0.1:${stack.use(await answering({ [request]: answer })).port}`;
    devices[`d${index}`] = {
      driver: "lines",
      host,
      request,
      pattern,
      timeoutMs: 300,
      points: { v: { type: "float64" } },
    };
  }
  await using plant = await manualPlant({}, { devices });
  for (const [index, [, answer, , value]] of cases.entries()) {
    const readings = () => plant.sentOn(`d${index}/data`).map(({ metrics }) => metrics);
    await until(answer, () => readings().some(({ v, v_error }) => value === undefined ? v_error : v !== undefined));
    assert.deepEqual([answer, readings().find(({ v }) => v !== undefined)?.v], [answer, value]);
  }
});

Deno.test("the echo of a device that has stopped answering is no reading", async () => {
  const answers = { P1: "P1\r\nP0" };
  await using server = await answering(answers);
  const d = { driver: "lines", host: `127.0.0.1:${server.port}`, request: "P1", pattern: "P(?<v>[0-9])", everyMs: 10 };
  await using plant = await manualPlant({}, { devices: { d } });
  await until("a reading", () => plant.shown("d", "v") === "0");
  answers.P1 = "P1";
  await plant.reaches("d", "offline");
  assert.match(plant.shown("d", "v"), /only its echo/);
});

Deno.test("a listening device is degraded while its last line has left its points bad", async () => {
  const sockets = [];
  await using server = await tcpServer((socket) => (sockets.push(socket), socket.write("ERROR\n")));
  const d = { driver: "lines", host: `127.0.0.1:${server.port}`, pattern: "(?<n>\\d+)" };
  await using plant = await manualPlant({}, { devices: { d } });
  await plant.reaches("d", "degraded");
  sockets[0].write("7\n");
  await plant.reaches("d", "online");
});
