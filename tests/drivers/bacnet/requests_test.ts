// Requests to devices on a network in virtual time, with no socket.

import assert from "node:assert/strict";
import { socketAddress } from "../../../core/pipeline/link/address.ts";
import { Link } from "../../../core/pipeline/link/link.ts";
import { channelsOf } from "../../../drivers/bacnet/channels.ts";
import { readDetails } from "../../../drivers/bacnet/details.ts";
import { decodeDatagram, encodeDatagram } from "../../../drivers/bacnet/protocol/datagram.ts";
import { deviceObject } from "../../../drivers/bacnet/protocol/objects.ts";
import { RemoteDevice } from "../../../drivers/bacnet/remote_device.ts";
import { answersTo } from "../../../drivers/bacnet/simulator.ts";
import { BacnetSocket } from "../../../drivers/bacnet/socket.ts";
import { analog, deviceOf, objectNamed, serviceOf } from "../../support/bacnet.ts";
import { bytes, noLog } from "../../support/basics.ts";
import { virtualTime } from "../../support/virtual_time.ts";

const HOST = { hostname: "192.0.2.40", port: 47808 };
const [READ, READ_MULTIPLE] = [12, 14];
const ASKING = { retries: 1 };
const range = (count) => Array.from({ length: count }, (_, index) => index);
const inputs = (count, base = 0) =>
  Object.fromEntries(range(count).map((at) => [`analog-input:${at}`, analog(base + at)]));
const onTrunk = (address) => ({ network: 5, mac: Uint8Array.of(address).toHex() });

/** `net.alter(answers, request)` gives what arrives in the place of the answers, each as a delay, bytes and a sender. */
function virtualNetwork(devices) {
  const time = virtualTime(1);
  const link = new Link(socketAddress({ hostname: "0.0.0.0", port: 0 }), (events) => {
    setTimeout(events.opened);
    return {
      close() {},
      write(request) {
        net.requests.push(request.slice());
        for (const [delayMs, answer, sender = HOST] of net.alter(answersTo(request, devices), request)) {
          setTimeout(() => (events.landing.set(answer), events.received(answer.length, sender)), delayMs);
        }
      },
    };
  }, noLog);
  const socket = BacnetSocket.on(link);
  const net = {
    socket,
    time,
    requests: [],
    alter: (answers, _request) => answers.map((answer) => [5, answer]),
    /** How many requests of each of the two reading services there have been since the last call. */
    takeCounts() {
      const services = net.requests.splice(0).map(serviceOf);
      return [READ, READ_MULTIPLE].map((wanted) => services.filter((service) => service === wanted).length);
    },
    async finish(work) {
      let isDone = false;
      work.then(() => isDone = true, () => isDone = true);
      assert(await time.run(performance.now() + 3_600_000, () => isDone));
      return await work;
    },
    client: (deviceId, remote) => new RemoteDevice(socket, { deviceId, host: HOST, remote, timeoutMs: 1000 }),
    /** Returns what polls that many inputs, and resolves to their values or to the reason why there are none. */
    poller(deviceId, count, remote) {
      const device = net.client(deviceId, remote);
      const channels = channelsOf(Object.fromEntries(range(count).map((object) => [object, { object }])));
      let batches;
      return async () => {
        const values = [];
        const take = (_channel, results, offset) => values.push(results[offset].reason ?? results[offset]);
        const failure = await device.identify(ASKING) ??
          await device.readAll(batches ??= device.plan(channels), ASKING, take);
        return failure?.reason ?? values;
      };
    },
    [Symbol.dispose]: time[Symbol.dispose],
  };
  return net;
}

const answerBytes = (answer) => decodeDatagram(answer).payload.length;
const withApdu = (answer, change) => encodeDatagram(change(decodeDatagram(answer).payload));

Deno.test("requests are sized to the device, and to a trunk whatever its device claims", async () => {
  for (const [maxApduBytes, remote, requests] of [[1476, undefined, 4], [206, undefined, 25], [1476, onTrunk(1), 10]]) {
    using net = virtualNetwork([{ device: deviceOf(1, inputs(200), { maxApduBytes }), remote }]);
    const poll = net.poller(1, 200, remote);
    assert.deepEqual(await net.finish(poll()), range(200));
    assert.deepEqual(net.takeCounts(), [2, 1 + requests]);
  }
});

/** By what the device does, how its answers are changed, and the requests of a poll once that has been learnt. */
const LIMITS = {
  "rejects ReadPropertyMultiple": [
    (answer, isMultiple) => isMultiple ? withApdu(answer, ([, id]) => [0x60, id, 9]) : answer,
    [41, 0],
  ],
  "ignores ReadPropertyMultiple": [(answer, isMultiple) => isMultiple ? undefined : answer, [41, 0]],
  "aborts long answers": [
    (answer) => answerBytes(answer) > 150 ? withApdu(answer, ([, id]) => [0x71, id, 4]) : answer,
    [0, 4],
  ],
  "drops long answers": [(answer) => answerBytes(answer) > 150 ? undefined : answer, [0, 4]],
};
for (const [limit, [change, counts]] of Object.entries(LIMITS)) {
  Deno.test(`a device that ${limit} is read all the same, and is not asked that way again`, async () => {
    using net = virtualNetwork([{ device: deviceOf(1, inputs(20)) }]);
    net.alter = ([answer], request) =>
      [change(answer, serviceOf(request) === READ_MULTIPLE) ?? []].flat().map((bytes) => [5, bytes]);
    const poll = net.poller(1, 20);
    assert.deepEqual(await net.finish(poll()), range(20));
    net.takeCounts();
    assert.deepEqual([await net.finish(poll()), net.takeCounts()], [range(20), counts]);
  });
}

Deno.test("a missing object leaves the others good, even if it fails the whole request", async () => {
  const device = deviceOf(1, inputs(8));
  device.objects.delete(5);
  using net = virtualNetwork([{ device }]);
  const expected = range(8).with(5, "the device answers with error 31: it has no such object");
  assert.deepEqual(await net.finish(net.poller(1, 8)()), expected);
  net.alter = (
    [answer],
  ) => [[
    5,
    answer.toHex().includes("5e9101911f") ? withApdu(answer, ([, id]) => [0x50, id, 14, 0x91, 1, 0x91, 31]) : answer,
  ]];
  assert.deepEqual(await net.finish(net.poller(1, 8)()), expected);
});

Deno.test("nothing is taken from a device that has another id, even if it has come between two polls", async () => {
  for (const readsMultiple of [true, false]) {
    const device = deviceOf(1, inputs(2), { readsMultiple });
    using net = virtualNetwork([{ device }]);
    const poll = net.poller(1, 2);
    assert.deepEqual(await net.finish(poll()), [0, 1]);
    device.deviceId = 2;
    assert.deepEqual(
      [await net.finish(poll()), await net.finish(poll())],
      Array(2).fill("the device there is 2, not 1"),
    );
  }
});

Deno.test("an answer from another sender or route, or with another invoke id or object, is not taken", async () => {
  using net = virtualNetwork([{ device: deviceOf(1, inputs(1, 1)) }]);
  const device = net.client(1);
  await net.finish(device.identify(ASKING));
  net.alter = ([answer]) => {
    const wrong = bytes(answer.toHex().replace("443f800000", "4442de0000"));
    const apdu = decodeDatagram(wrong).payload;
    return [
      [1, wrong, { ...HOST, hostname: "192.0.2.41" }],
      [1, wrong, { ...HOST, port: 47809 }],
      [1, encodeDatagram(apdu, { source: onTrunk(1) })],
      [1, encodeDatagram(apdu.with(1, apdu[1] - 1))],
      [1, encodeDatagram(apdu.with(7, 9))],
      [1, encodeDatagram(apdu.with(9, 86))],
      [5, answer],
    ];
  };
  assert.deepEqual([await net.finish(device.read(0, 85, ASKING)), net.socket.strayAnswers], [1, 6]);
});

Deno.test("a trunk has at most two requests for its live devices, and its silent ones do not hold those up", async () => {
  const live = range(6).map((at) => ({ device: deviceOf(at, inputs(40, 100 * at)), remote: onTrunk(at) }));
  using net = virtualNetwork(live);
  let [inFlight, most] = [0, 0];
  net.alter = (answers) =>
    answers.map((answer) => {
      most = Math.max(most, ++inFlight);
      setTimeout(() => inFlight--, 49);
      return [50, answer];
    });
  const silent = [10, 11, 12].map((at) => net.poller(at, 1, onTrunk(at)));
  const polls = range(6).map((at) => net.poller(at, 40, onTrunk(at)));
  const round = (some) => Promise.all(some.map((poll) => poll()));
  await net.finish(round([...silent, ...polls]));
  const [startMs, failures] = [performance.now(), round(silent)];
  assert.deepEqual(await net.finish(round(polls)), range(6).map((at) => range(40).map((value) => 100 * at + value)));
  assert.deepEqual([most, Math.round(performance.now() - startMs)], [2, 6 * 2 * 50 / 2]);
  assert.deepEqual(await net.finish(failures), Array(3).fill("the device does not answer"));
});

Deno.test("a router that knows no way to a network says so at once", async () => {
  using net = virtualNetwork([]);
  net.alter = () => [[5, bytes("81 0a 000a 01 80 03 01 0005")]];
  assert.equal(await net.finish(net.poller(1, 1, onTrunk(1))()), "the router refuses network 5: it knows no way there");
});

Deno.test("a long list comes in segments that are lost, repeated and out of order, or else by index", async () => {
  const expected = [deviceObject(1), ...range(1000)];
  for (
    const [sendsSegments, maxApduBytes, counts] of [[true, 206, [1, 0]], [false, 480, [2, 91]], [true, 50, [2, 1001]]]
  ) {
    using net = virtualNetwork([{ device: deviceOf(1, inputs(1000), { sendsSegments, maxApduBytes }) }]);
    const device = net.client(1);
    await net.finish(device.identify(ASKING));
    net.takeCounts();
    let count = 0;
    const faults = { 3: () => [], 9: (answer) => [[5, answer], [5, answer]], 20: (answer) => [[8, answer]] };
    if (maxApduBytes === 206) {
      net.alter = (answers) => answers.flatMap((answer) => faults[++count]?.(answer) ?? [[5, answer]]);
    }
    assert.deepEqual(await net.finish(device.readArray(deviceObject(1), 76, ASKING)), expected);
    assert.deepEqual(net.takeCounts(), counts);
  }
});

Deno.test("state texts that fit into no answer are read one by one", async () => {
  const states = range(12).map((at) => `State number ${at + 1}\n`);
  using net = virtualNetwork([{
    device: deviceOf(1, { "multi-state-value:1": analog(1, { states }) }, { maxApduBytes: 128 }),
  }]);
  const [device, object] = [net.client(1), objectNamed("multi-state-value:1")];
  await net.finish(device.identify(ASKING));
  const details = await net.finish(readDetails(device, [object], ASKING));
  assert.deepEqual(details.get(object).states, states.map((text, at) => [at + 1, text.trim()]));
});
