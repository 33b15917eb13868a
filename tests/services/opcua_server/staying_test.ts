import assert from "node:assert/strict";
import { once } from "node:events";
import { connect as connectTcp } from "node:net";
import { TimestampsToReturn } from "node-opcua-client";
import { hashPassword } from "../../../core/pki/password_hash.ts";
import { until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { byPassword, opcuaTest, openSession, serving } from "../../support/opcua.ts";
import { certify } from "../../support/pki.ts";
import { modbusTcpServer, tcpServer } from "../../support/servers.ts";

opcuaTest("OPC UA clients stay, and can come", async (test) => {
  let register = 1;
  await using meter = await modbusTcpServer((
    _unit,
    [code, , , , count],
  ) => [code, 2 * count, ...Array(count).fill([0, register]).flat()]);
  const at = (address, more) => ({ table: "holding", address, ...more });
  const device = (points) => ({ driver: "modbus", host: `127.0.0.1:${meter.port}`, everyMs: 20, points });
  const passwordHash = await hashPassword("pw");
  await using sluice = await testGateway({
    opcua: {
      listen: "127.0.0.1:0",
      keyPassword: "hunter2",
      securityModes: ["None", "Sign"],
      anonymous: "read",
      hostnames: ["127.0.0.1", "plant.example:48400"],
      users: { ann: { passwordHash } },
    },
    devices: { meter: device({ a: at(0, { unit: "V" }), b: at(1), c: at(2) }) },
  });
  const { status, store, listen } = await serving(sluice);
  const port = Number(listen.split(":")[1]);
  const scada = await certify("SCADA", { uri: "urn:test:scada" });
  store.put("trusted/scada.pem", scada.pem);
  const open = (address = listen, user = undefined) => openSession(address, scada, user, "None", "None");
  const subscribe = ({ session }) =>
    session.createSubscription2({
      requestedPublishingInterval: 50,
      requestedLifetimeCount: 1e5,
      publishingEnabled: true,
    });
  const patch = async (change) => {
    const { status, body, text } = await sluice.api("PATCH", "/api/config", change);
    assert.equal(status, 200, text);
    return body;
  };
  await using client = await open();
  const statusOf = async (id) => (await client.read(id)).statusCode.name;

  await test.step("a forwarded port is among the endpoints, and its host in the certificate", async () => {
    const urls = new Set(
      (await client.client.getEndpoints({ endpointUrl: "opc.tcp://other" })).map((it) => it.endpointUrl),
    );
    assert.deepEqual(urls, new Set([`opc.tcp://${listen}`, "opc.tcp://plant.example:48400"]));
    assert((await sluice.api("GET", "/api/pki/opcua")).body.own.hostnames.includes("plant.example"));
  });

  await test.step("a change of the devices adds and removes nodes, and a subscription goes on", async () => {
    const [subscription, latest] = [await subscribe(client), {}];
    for (const name of ["a", "b"]) {
      const item = await subscription.monitor(
        client.address(`meter/${name}`),
        { samplingInterval: 0 },
        TimestampsToReturn.Both,
      );
      item.on("changed", ({ value, statusCode }) => latest[name] = value.value ?? statusCode.name);
    }
    const points = { a: { unit: "kV", writable: true }, b: null, c: { type: "int16" }, d: at(3) };
    const { restarts } = await patch({ devices: { meter: { everyMs: 30, points }, second: device({ e: at(0) }) } });
    assert.doesNotMatch(JSON.stringify(restarts), /opcua/);
    register = 2;
    await until("the subscription", () => latest.a === 2 && latest.b === "BadNodeIdInvalid");
    for (const id of ["meter/c", "meter/d", "second/e"]) {
      await until(id, async () => (await client.read(id)).value.value === 2);
    }
    assert.equal((await client.read("meter/a/EngineeringUnits")).value.value.displayName.text, "kV");
    assert.equal((await client.read("meter/a", "AccessLevel")).value.value, 3);
    assert.equal((await client.read("meter/c", "DataType")).value.value.value, 4);
    await patch({ devices: { second: null } });
    await until("the removal", async () => await statusOf("second/e") === "BadNodeIdUnknown");
    await patch({ devices: { second: device({ e: at(0) }) } });
    await until("the return", async () => await statusOf("second/e") === "Good");
    await subscription.terminate();
  });

  await test.step("a new user can log in, and only a changed one is logged out", async () => {
    await using ann = await open(listen, byPassword("ann", "pw"));
    await patch({ opcua: { users: { bob: { passwordHash } } } });
    await using bob = await open(listen, byPassword("bob", "pw"));
    await ann.readOnce("meter/a");
    await patch({ opcua: { users: { ann: { readOnly: true } } } });
    await until("the logout", () => ann.readOnce("meter/a").then(() => false, () => true));
    await bob.readOnce("meter/a");
  });

  await test.step("clients that have vanished, and connections that say nothing, make way", async () => {
    await using relay = await tcpServer((socket) => {
      const server = connectTcp(port, "127.0.0.1").on("error", () => {});
      socket.on("close", () => server.destroy()).pipe(server).pipe(socket);
    });
    for (let count = 0; count < 20; count++) {
      const doomed = await open(`127.0.0.1:${relay.port}`);
      if (count < 11) await Promise.all(Array.from({ length: 10 }, () => subscribe(doomed)));
      relay.cut();
    }
    const silent = [];
    while (silent.length < 40) {
      silent.push(connectTcp({ port, host: "127.0.0.1", allowHalfOpen: true }).on("error", () => {}));
      await once(silent.at(-1), "connect");
    }
    await using newcomer = await open();
    await newcomer.readOnce("meter/a");
    for (const socket of silent) socket.destroy();
    for (const what of ["16 sessions", "100 subscriptions", "32 connections"]) {
      assert.match(`${sluice.logLines}`, new RegExp(`all ${what} were taken`));
    }
  });

  await client.readOnce("meter/a");
  assert.deepEqual([status().state, sluice.logLines.filter((line) => /serving on/.test(line)).length], ["serving", 1]);
});
