// The packets beside the hot path, against the library mqtt-packet.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import mqttPacket from "mqtt-packet";
import * as ours from "../../../../../core/pipeline/uplink/mqtt/control_packets.ts";
import { MAX_INBOUND_BYTES, PacketReader } from "../../../../../core/pipeline/uplink/mqtt/inbound_packets.ts";
import { SEEDED } from "../../../../support/basics.ts";

const [version, qos, packetId] = [fc.constantFrom(4, 5), fc.nat(2), fc.integer({ min: 1, max: 65_535 })];
const text = fc.string({ unit: "grapheme", minLength: 1, maxLength: 80 });
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined });
const theirs = (packet, protocolVersion) => mqttPacket.generate(packet, { protocolVersion });
const assertSame = (own, packet, version) => assert.equal(own.toHex(), theirs(packet, version).toHex());

function readerOf(packet, version) {
  const bytes = theirs(packet, version);
  return [
    new PacketReader(bytes.subarray(bytes.findIndex((byte, at) => at > 0 && byte < 0x80) + 1), version),
    bytes[0],
  ];
}

Deno.test("CONNECT is what the library makes", async () => {
  const will = fc.record({ topic: text, payload: fc.oneof(text, fc.uint8Array()), qos, retain: fc.boolean() });
  const login = fc.oneof(fc.constant({}), fc.record({ username: text, password: maybe(text) }));
  const any = fc.record({
    version,
    clientId: text,
    keepAliveSeconds: packetId,
    isClean: fc.boolean(),
    will: maybe(will),
  });
  await fc.assert(
    fc.property(any, login, (options, login) => {
      const { version, clientId, keepAliveSeconds: keepalive, isClean: clean, will } = options;
      assertSame(ours.connectPacket({ ...options, ...login }), {
        ...{ cmd: "connect", protocolVersion: version, clientId, keepalive, clean, ...login },
        will: will && { ...will, payload: Buffer.from(will.payload) },
        properties: { maximumPacketSize: MAX_INBOUND_BYTES, sessionExpiryInterval: clean ? 0 : 2 ** 32 - 1 },
      }, version);
    }),
    SEEDED,
  );
});

Deno.test("SUBSCRIBE, UNSUBSCRIBE and DISCONNECT are what the library makes", async () => {
  await fc.assert(
    fc.property(version, packetId, text, qos, fc.constantFrom(0, 4), (version, messageId, topic, qos, reasonCode) => {
      const subscribe = { cmd: "subscribe", messageId, subscriptions: [{ topic, qos }] };
      assertSame(ours.subscribePacket(version, messageId, topic, qos), subscribe, version);
      const unsubscribe = { cmd: "unsubscribe", messageId, unsubscriptions: [topic] };
      assertSame(ours.unsubscribePacket(version, messageId, topic), unsubscribe, version);
      assertSame(
        ours.disconnectPacket(version, reasonCode),
        { cmd: "disconnect", reasonCode, properties: {} },
        version,
      );
    }),
    SEEDED,
  );
});

Deno.test("a PUBLISH is read whole, whatever its properties", async () => {
  const properties = fc.record({
    payloadFormatIndicator: fc.boolean(),
    messageExpiryInterval: fc.nat(),
    topicAlias: packetId,
    responseTopic: text,
    correlationData: fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    userProperties: fc.record({ name: text }),
    subscriptionIdentifier: fc.integer({ min: 1, max: 2 ** 28 - 1 }),
    contentType: text,
  }, { requiredKeys: [] });
  const message = fc.record({ topic: text, payload: fc.uint8Array(), qos, retain: fc.boolean() });
  await fc.assert(
    fc.property(version, message, packetId, properties, (version, message, messageId, properties) => {
      const packet = { cmd: "publish", ...message, payload: Buffer.from(message.payload), messageId, properties };
      const [reader, firstByte] = readerOf(packet, version);
      assert.deepEqual(reader.publish(firstByte), { ...message, packetId: message.qos > 0 ? messageId : 0 });
    }),
    SEEDED,
  );
});

Deno.test("every property of a CONNACK is read or passed over", () => {
  const used = {
    sessionExpiryInterval: 9,
    serverKeepAlive: 30,
    reasonString: "é",
    receiveMaximum: 20,
    maximumPacketSize: 70_000,
  };
  const properties = {
    ...{ ...used, maximumQoS: 1, retainAvailable: false, assignedClientIdentifier: "c", topicAliasMaximum: 3 },
    ...{
      userProperties: { a: ["b", "c"] },
      wildcardSubscriptionAvailable: true,
      subscriptionIdentifiersAvailable: true,
    },
    ...{ sharedSubscriptionAvailable: true, responseInformation: "r", serverReference: "s", authenticationMethod: "m" },
    authenticationData: Buffer.of(255, 0),
  };
  const [reader] = readerOf({ cmd: "connack", reasonCode: 0, sessionPresent: true, properties }, 5);
  assert.deepEqual([reader.uint16(), reader.properties(), reader.isAtEnd], [0x100, {
    ...used,
    maximumQos: 1,
    retainAvailable: 0,
  }, true]);
});

Deno.test("what is malformed throws", () => {
  const reading = (...bytes) => new PacketReader(Buffer.from(bytes), 5);
  assert.throws(() => reading(0, 5, 65).publish(0x30), /cut short/);
  assert.throws(() => reading(0, 1, 65, 0, 1, 0).publish(0x36), /no QoS 3/);
  assert.throws(() => reading(2, 0x7f, 0).properties(), /no property 127/);
  assert.throws(() => reading(2, 0x21, 0, 20).properties(), /cut short/);
  assert.throws(() => reading(255, 255, 255, 255, 1).properties(), /malformed/);
  assert.throws(() => ours.subscribePacket(4, 1, "a".repeat(65_536), 0), /too long/);
});
