// Links that are not a port or a host, under made-up drivers in a whole gateway.

import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { integer } from "../../../../core/input/fields.ts";
import { section } from "../../../../core/input/structure.ts";
import { commonDeviceEntries } from "../../../../core/pipeline/devices/device_entry.ts";
import { openSession } from "../../../../core/pipeline/devices/kit/session.ts";
import { hostAddress, socketAddress } from "../../../../core/pipeline/link/address.ts";
import { ByteChannel } from "../../../../core/pipeline/link/byte_channel.ts";
import { FrameTrace } from "../../../../core/pipeline/link/frame_trace.ts";
import { sharedOn } from "../../../../core/pipeline/link/shared.ts";
import { createLinks } from "../../../../transports/links.ts";
import { freePort, noLog, until } from "../../../support/basics.ts";
import { testGateway } from "../../../support/gateway.ts";
import { tcpServer } from "../../../support/servers.ts";

const LEVEL = { name: "level", type: "uint16", writable: false };
const IGNORING = { connecting() {}, up() {}, down() {} };

/** Asks its `host` with one datagram from the port `bind`, and takes the first byte of the answer. */
const datagramDriver = {
  schema: section({ ...commonDeviceEntries(1), bind: integer(1, 65_535) }),
  points: () => [LEVEL],
  address: ({ bind }) => socketAddress({ hostname: "127.0.0.1", port: bind }),
  protocol: () => "datagrams",
  open({ host }, context) {
    const { link } = context;
    const waitingByPort = sharedOn(link, datagramDriver, () => {
      const waiting = new Map();
      const received = (_count, sender) => (waiting.get(sender.port)?.(link.ring.at(0)), link.ring.clear());
      const trace = new FrameTrace({ capacityBytes: 1000, maxFrameBytes: 10, endsAt: "piece" });
      link.start({ ...IGNORING, received }, { trace });
      return waiting;
    });
    const poll = async (sink) => {
      const { promise, resolve } = Promise.withResolvers();
      const timer = setTimeout(resolve, 100);
      waitingByPort.set(host.port, resolve);
      if (link.transport) link.write(Uint8Array.of(0), host);
      const level = await promise.finally(() => clearTimeout(timer));
      return level === undefined
        ? { scope: "device", reason: "no answer", wasSent: true }
        : void sink.good(LEVEL, level);
    };
    return openSession({ plan: () => poll }, [LEVEL], { everyMs: 20 }, context);
  },
};

async function udpPeer(level) {
  const socket = createSocket("udp4");
  socket.on("message", (_, { port }) => socket.send(Uint8Array.of(level), port, "127.0.0.1")).bind(0, "127.0.0.1");
  await once(socket, "listening");
  return {
    host: `127.0.0.1:${socket.address().port}`,
    [Symbol.asyncDispose]: () => new Promise((resolve) => socket.close(resolve)),
  };
}

Deno.test("devices share one bound socket, which waits for its port, and each gets its own peer's datagrams", async () => {
  await using first = await udpPeer(1);
  await using second = await udpPeer(2);
  const [bind, blocker] = [freePort(), createSocket("udp4")];
  await once(blocker.bind(bind, "127.0.0.1"), "listening");
  const entry = (host) => ({ driver: "datagrams", host, bind });
  const devices = { a: entry(first.host), b: entry(second.host), absent: entry(`127.0.0.1:${freePort()}`) };
  await using sluice = await testGateway({ devices }, { datagrams: () => Promise.resolve(datagramDriver) });
  const name = `127.0.0.1:${bind}`;
  await until("the failure", () => sluice.gateway.status().hosts[name].state === "down");
  await new Promise((resolve) => blocker.close(resolve));

  for (const device of ["a", "b"]) await sluice.reaches(device, "online");
  assert.deepEqual([(await sluice.points("a")).level.value, (await sluice.points("b")).level.value], [1, 2]);
  assert.deepEqual([sluice.deviceStatus("absent").state, sluice.deviceStatus("a").socket], ["offline", name]);
  assert.deepEqual(sluice.gateway.status().hosts, {
    [name]: { state: "up", severity: "ok", reason: null, connections: 1 },
  });
  const trace = (await sluice.api("GET", "/api/devices/a/trace")).body;
  assert(
    trace.some(({ direction, peer, bytes }) => direction === "received" && peer === second.host && bytes === "02"),
  );
});

Deno.test("an interface is opened by its driver's own transport, and is reopened when it goes down", async () => {
  const openings = [];
  const openInterface = (events) => {
    openings.push(events);
    queueMicrotask(events.opened);
    return { write() {}, close() {} };
  };
  const driver = {
    schema: section(commonDeviceEntries(1)),
    points: () => [LEVEL],
    address: () => ({ kind: "interface", name: "bus0", loadTransport: () => Promise.resolve(openInterface) }),
    protocol: () => "frames",
    open(_settings, context) {
      const listen = (_channels, sink, signal) =>
        ByteChannel.on(context.link).follow(signal, {
          up: () => sink.connected(),
          broken: (reason) => reason && sink.disconnected(reason),
          received: ([level]) => (sink.good(LEVEL, level), sink.publish()),
        });
      return openSession({ listen }, [LEVEL], {}, context);
    },
  };
  const devices = { a: { driver: "frames" }, b: { driver: "frames" } };
  await using sluice = await testGateway({ devices }, { frames: () => Promise.resolve(driver) });
  await sluice.reaches("b", "online");
  openings[0].lost("the network is down");
  assert.equal(sluice.deviceStatus("a").reason, "interface bus0: the network is down");
  await sluice.reaches("a", "online");
  openings[1].landing[0] = 9;
  openings[1].received(1);
  assert.deepEqual([(await sluice.points("a")).level.value, (await sluice.points("b")).level.value], [9, 9]);
  assert.deepEqual([openings.length, sluice.deviceStatus("a").interface], [2, "bus0"]);
});

Deno.test("a host's link that was paused before it connected takes at most one read until the pause ends", async () => {
  let hasWritten = false;
  await using server = await tcpServer((socket) => socket.write(new Uint8Array(20_000), () => hasWritten = true));
  const [link] = (await createLinks([hostAddress({ hostname: "127.0.0.1", port: server.port })], noLog)).values();
  let receivedBytes = 0;
  const pause = link.pause();
  link.start({ ...IGNORING, received: (count) => receivedBytes += count });
  await until("the first read", () => hasWritten && receivedBytes > 0);
  assert(receivedBytes <= link.ring.landing.length, `${receivedBytes} bytes`);
  pause[Symbol.dispose]();
  await until("the rest", () => receivedBytes === 20_000).finally(() => link.stop());
});
