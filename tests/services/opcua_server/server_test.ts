import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { connect as connectTcp } from "node:net";
import { CreateSessionRequest, DataChangeFilter, TimestampsToReturn } from "node-opcua-client";
import { Refusal } from "../../../core/base/errors.ts";
import { hashPassword } from "../../../core/pki/password_hash.ts";
import { pause, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { gatewayWithTank } from "../../support/manual_device.ts";
import { byCertificate, byPassword, connect, opcuaTest, openSession, serving, transact } from "../../support/opcua.ts";
import { certify, revocationList } from "../../support/pki.ts";
import { tcpServer } from "../../support/servers.ts";

const OPCUA = { listen: "127.0.0.1:0", keyPassword: "hunter2" };
/** By type: OPC UA's name for it, its id, a value, and that value as node-opcua's client has it. */
const TYPES = {
  bool: ["Boolean", 1, true],
  int16: ["Int16", 4, -32768],
  uint16: ["UInt16", 5, 65535],
  int32: ["Int32", 6, -(2 ** 31)],
  uint32: ["UInt32", 7, 2 ** 32 - 1],
  int64: ["Int64", 8, -(2n ** 62n) - 1n, [0xbfffffff, 0xffffffff]],
  uint64: ["UInt64", 9, 2n ** 64n - 2n, [0xffffffff, 0xfffffffe]],
  float32: ["Float", 10, 229.5],
  float64: ["Double", 11, 0.1],
  string: ["String", 12, "Tür"],
};
const POINTS = {
  ...Object.fromEntries(Object.keys(TYPES).map((type) => [type, { type, writable: true }])),
  voltage: { type: "float32", unit: "V" },
  "1:odd name": { type: "uint16", unit: "crates" },
  energy: { type: "float64", unit: "kVArh", min: 0, max: 200, description: "Since the last reset" },
};
const scada = await certify("SCADA", { uri: "urn:test:scada" });
const operator = await certify("viewer", { rsa: true });

opcuaTest("an OPC UA server with the default security", async (test) => {
  const passwordHash = await hashPassword("pässword");
  const users = { writer: { passwordHash }, viewer: { passwordHash, readOnly: true } };
  let onWrite = () => {};
  await using sluice = await gatewayWithTank(POINTS, { opcua: { ...OPCUA, users } }, { onWrite: () => onWrite() });
  const { tank } = sluice;
  const { status, store, listen } = await serving(sluice);
  store.put("trusted/scada.pem", scada.pem);
  store.put("users/trusted/operator.der", operator.der);
  await using client = await openSession(listen, scada, byCertificate(operator));
  const shows = (id, isWanted) => until(id, async () => isWanted(await client.read(id)));

  await test.step("offers three policies in two modes, and no anonymous access", async () => {
    const endpoints = await client.client.getEndpoints();
    const policies = ["Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss", "Basic256Sha256"];
    assert.deepEqual(
      endpoints.map(({ securityPolicyUri: uri, securityMode }) => `${uri.split("#")[1]} ${securityMode}`).sort(),
      policies.flatMap((policy) => [`${policy} 2`, `${policy} 3`]),
    );
    assert.equal(endpoints[0].server.applicationUri, "urn:sluice:acme:gw1:Sluice");
    for (const policy of policies) {
      for (const mode of ["Sign", "SignAndEncrypt"]) {
        await using other = await openSession(listen, scada, byCertificate(operator), mode, policy);
        assert.equal((await other.read("tank/voltage")).statusCode.name, "BadWaitingForInitialData");
      }
    }
    await assert.rejects(openSession(listen, scada, undefined), /ANONYMOUS/i);
  });

  await test.step("the channel for discovery gives no session, and noise on the port disturbs nobody", async () => {
    await using stranger = await connect(listen, scada, "None", "None");
    const request = new CreateSessionRequest({ endpointUrl: `opc.tcp://${listen}` });
    await assert.rejects(transact(stranger, request), /BadSecurityModeRejected|BadSecurityPolicyRejected/);
    for (const start of ["HELF", "OPNF", "MSGF", "GET "]) {
      using socket = await Deno.connect({ hostname: "127.0.0.1", port: Number(listen.split(":")[1]) });
      await socket.write(new TextEncoder().encode(`${start}\x40\0\0\0`.padEnd(64, "\x7f")));
    }
    await client.readOnce("tank/voltage");
  });

  await test.step("every device and point can be browsed, with its type and unit", async () => {
    const children = async (nodeId) =>
      (await client.session.browse({ nodeId, referenceTypeId: "i=33", includeSubtypes: true, resultMask: 63 }))
        .references.filter(({ nodeId }) => nodeId.namespace === 2).map(({ browseName }) => browseName.name);
    assert.deepEqual([await children("i=85"), await children("ns=2;s=tank")], [["tank"], Object.keys(POINTS)]);
    for (const [type, [, id]] of Object.entries(TYPES)) {
      assert.equal((await client.read(`tank/${type}`, "DataType")).value.value.value, id);
    }
    const units = await Promise.all(
      ["voltage", "1:odd name", "energy"].map((id) => client.read(`tank/${id}/EngineeringUnits`)),
    );
    assert.deepEqual(
      units.map(({ value: { value } }) => [value.displayName.text, value.unitId]),
      [["V", 5655636], ["crates", -1], ["kVArh", 19251]],
    );
    assert.deepEqual((await client.read("tank/energy/EURange")).value.value.toJSON(), { low: 0, high: 200 });
    assert.equal((await client.read("tank/energy", "Description")).value.value.text, "Since the last reset");
    const history = await client.session.readHistoryValue("ns=2;s=tank/energy", new Date(0), new Date());
    assert.equal(history.statusCode.name, "BadHistoryOperationUnsupported");
  });

  await test.step("values come exactly, with the time of the reading, and go exactly", async () => {
    const timeMs = Date.now() - 5000;
    tank.read(Object.fromEntries(Object.entries(TYPES).map(([type, [, , value]]) => [type, value])), timeMs);
    await shows("tank/bool", ({ statusCode }) => statusCode.isGood());
    for (const [type, [dataType, , value, onWire = value]] of Object.entries(TYPES)) {
      const read = await client.read(`tank/${type}`);
      assert.deepEqual([read.value.value, read.sourceTimestamp.getTime()], [onWire, timeMs]);
      assert.equal(await client.write(`tank/${type}`, dataType, onWire), "Good");
      assert.deepEqual(tank.writes.at(-1), [type, value]);
    }
  });

  await test.step("a written value is not served as a reading, and a failed write says why", async () => {
    assert.equal(await client.write("tank/int16", "Int16", 5), "Good");
    assert.equal((await client.read("tank/int16")).value.value, -32768);
    const writes = tank.writes.length;
    assert.equal(await client.write("tank/voltage", "Float", 1), "BadNotWritable");
    assert.equal(await client.write("tank/int16", "Double", 1), "BadTypeMismatch");
    assert.equal(await client.write("tank/float64", "Double", NaN), "BadOutOfRange");
    assert.equal(tank.writes.length, writes);
    const statuses = { invalid: "BadOutOfRange", deviceRefused: "BadDeviceFailure", outcomeUnknown: "BadTimeout" };
    for (const [kind, expected] of Object.entries(statuses)) {
      onWrite = () => Promise.reject(new Refusal(kind, "no"));
      assert.equal(await client.write("tank/int16", "Int16", 6), expected);
    }
    onWrite = () => {};
  });

  await test.step("a subscription gets every change, and a failure has no value", async () => {
    const subscription = await client.session.createSubscription2({
      requestedPublishingInterval: 50,
      publishingEnabled: true,
    });
    const options = { samplingInterval: 0, queueSize: 10 };
    const item = await subscription.monitor(client.address("tank/voltage"), options, TimestampsToReturn.Both);
    const seen = [];
    item.on("changed", ({ value, statusCode }) => seen.push([value.value, statusCode.name]));
    await until("the first", () => seen.length > 0);
    for (const voltage of [1, 2, 3]) tank.read({ voltage });
    tank.read({ voltage: null, int16: 1 });
    await until("five", () => seen.length === 5);
    tank.read({ voltage: null });
    await until("six", () => seen.length === 6);
    assert.deepEqual(seen.slice(1), [
      ...[1, 2, 3].map((value) => [value, "Good"]),
      [null, "BadDeviceFailure"],
      [null, "BadNoCommunication"],
    ]);
    await subscription.terminate();
  });

  await test.step("no deadband on a point without a value holds up other points, or ends the server", async () => {
    const subscription = await client.session.createSubscription2({
      requestedPublishingInterval: 50,
      publishingEnabled: true,
    });
    const seen = [];
    for (const [deadbandType, deadbandValue] of [[2, 10], [1, 5], [1, NaN], [1, Infinity]]) {
      for (const samplingInterval of [0, 50, -1]) {
        const filter = new DataChangeFilter({ trigger: 1, deadbandType, deadbandValue });
        const options = { samplingInterval, queueSize: 10, filter };
        const item = await subscription.monitor(client.address("tank/energy"), options, TimestampsToReturn.Both);
        if (deadbandType === 2 && samplingInterval === 0) item.on("changed", ({ value }) => seen.push(value.value));
      }
    }
    for (const [step, energy] of [100, 119, 121, null, null, null, 7].entries()) {
      tank.read({ energy, uint16: step });
      await shows("tank/uint16", ({ value }) => value.value === step);
      await pause(60);
    }
    await until("the last", () => seen.at(-1) === 7);
    assert.deepEqual(seen.slice(seen.indexOf(100)), [100, 121, null, 7]);
    assert.doesNotMatch(sluice.logLines.join(), /failed|cannot be served/);
    await subscription.terminate();
  });

  await test.step("passwords are checked, and a read-only user cannot write", async () => {
    await using writer = await openSession(listen, scada, byPassword("writer", "pässword"));
    await using viewer = await openSession(listen, scada, byPassword("viewer", "pässword"));
    assert.equal(await writer.write("tank/int16", "Int16", 7), "Good");
    assert.equal(await viewer.write("tank/int16", "Int16", 8), "BadUserAccessDenied");
    assert.deepEqual([tank.writes.at(-1), (await viewer.read("tank/int16")).value.value], [["int16", 7], 1]);
    await assert.rejects(openSession(listen, scada, byPassword("writer", "guess")), /BadUserAccessDenied/);
    await assert.rejects(openSession(listen, scada, byPassword("constructor", "pässword")), /BadUserAccessDenied/);
    assert.doesNotMatch(sluice.logLines.join(), /pässword|guess|constructor/);
    const { text } = await sluice.api("GET", "/api/audit");
    const on = `on "SCADA" ${scada.thumbprint.slice(0, 8)} from 127.0.0.1`;
    for (const user of ['user "writer"', `certificate "viewer" ${operator.thumbprint.slice(0, 8)}`]) {
      assert(text.includes(JSON.stringify(`opcua ${user} ${on}`)), text);
    }
  });

  await test.step("trust in a client is no trust in a user, and a stale CRL refuses", async () => {
    await assert.rejects(openSession(listen, scada, byCertificate(scada)), /BadIdentityTokenRejected/);
    const authority = await certify("CA", { isAuthority: true, rsa: true });
    const panel = await certify("Panel", { issuer: authority, uri: "urn:test:panel" });
    store.put("trusted/ca.der", authority.der);
    store.put("crl/ca.crl", await revocationList(authority, [], [-9, -1]));
    await assert.rejects(openSession(listen, panel, byCertificate(operator)), /RevocationUnknown/);
    await until("a warning", () => /the CRL of "CN=CA" expired/.test(status().warnings));
  });

  await test.step("a refused certificate gets its status in an ERR message", async () => {
    const received = [];
    await using relay = await tcpServer((socket) => {
      const server = connectTcp(Number(listen.split(":")[1]), "127.0.0.1").on("error", () => {});
      socket.pipe(server).on("data", (chunk) => received.push(chunk)).pipe(socket);
    });
    const stranger = await certify("Stranger", { uri: "urn:test:stranger" });
    await assert.rejects(connect(`127.0.0.1:${relay.port}`, stranger), /BadSecurityChecksFailed/);
    const last = received.at(-1);
    assert.deepEqual([`${last.subarray(0, 4)}`, last.readUInt32LE(4), last.readUInt32LE(8)], [
      "ERRF",
      last.length,
      0x80130000,
    ]);
  });

  await test.step("a trusted certificate needs no dataEncipherment, and a wrong URI is named", async () => {
    const web = await certify("Web", { uri: "urn:test:web", mayEncrypt: false });
    store.put("trusted/web.der", web.der);
    await (await openSession(listen, web, byCertificate(operator)))[Symbol.asyncDispose]();
    await using liar = await connect(listen, web);
    const request = new CreateSessionRequest({
      clientDescription: { applicationUri: "urn:test:other" },
      clientCertificate: web.der,
      clientNonce: Buffer.from(crypto.getRandomValues(new Uint8Array(32))),
    });
    await assert.rejects(transact(liar, request), /BadCertificateUriInvalid/);
    await until("the log", () => /URI "urn:test:other", and its certificate has "urn:test:web"/.test(sluice.logLines));
  });

  await test.step("distrust by the API ends an open session", async () => {
    await until("the count", () => status().sessions === 1);
    await client.readOnce("tank/int16");
    await sluice.api("POST", "/api/pki/opcua/reject", { certificate: operator.thumbprint, users: true });
    await until("the end", () => status().sessions === 0);
    await assert.rejects(client.readOnce("tank/int16"), /BadSessionIdInvalid/);
  });
});

opcuaTest("no security and anonymous reading work when asked for, and a renewal needs no restart", async () => {
  const opcua = { ...OPCUA, securityModes: "None", anonymous: "read" };
  await using sluice = await gatewayWithTank(POINTS, { opcua });
  sluice.tank.read({ int16: 4 });
  const { status } = await serving(sluice);
  const { own } = (await sluice.api("POST", "/api/pki/opcua/renew", { days: 10 })).body;
  await until("the new certificate", () => status().certificate.thumbprint === own.thumbprint);
  await until("a second start", () => sluice.logLines.filter((line) => /serving on/.test(line)).length === 2, 90_000);
  await using client = await openSession(status().listen, scada, undefined, "None", "None");
  const [{ serverCertificate }] = await client.client.getEndpoints();
  assert(own.pem.replaceAll("\n", "").includes(serverCertificate.toString("base64")));
  assert.equal((await client.read("tank/int16")).value.value, 4);
  assert.equal(await client.write("tank/int16", "Int16", 5), "BadUserAccessDenied");
  assert.match(status().warnings.join(), /the server's certificate expires at/);
});

opcuaTest("an address that is taken stops the start", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const opcua = { ...OPCUA, listen: `127.0.0.1:${listener.addr.port}` };
  await assert.rejects(testGateway({ opcua }), /another program is listening there. Set opcua.listen/);
});

opcuaTest("only the securityPolicies are offered, and an expiry is told expiryWarningDays ahead", async () => {
  const opcua = { ...OPCUA, securityModes: ["None", "Sign"], securityPolicies: "Aes128_Sha256_RsaOaep" };
  await using sluice = await gatewayWithTank(POINTS, { opcua, pki: { expiryWarningDays: 3650 } });
  const { status, listen } = await serving(sluice);
  await using client = await connect(listen, scada, "None", "None");
  const policies = (await client.getEndpoints()).map(({ securityPolicyUri }) => securityPolicyUri.split("#")[1]);
  assert.deepEqual(policies.sort(), ["Aes128_Sha256_RsaOaep", "None"]);
  assert.match(status().warnings.join(), /the server's certificate expires at/);
});
