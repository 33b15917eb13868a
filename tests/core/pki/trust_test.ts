import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { BitString, fromBER, Integer } from "asn1js";
import * as fc from "fast-check";
import { Der } from "../../../core/pki/der.ts";
import { expiryWarnings } from "../../../core/pki/expiry.ts";
import { RefusalLog } from "../../../core/pki/refusal_log.ts";
import { validate } from "../../../core/pki/validation.ts";
import { readContents } from "../../../core/pki/x509.ts";
import { bytes, SEEDED } from "../../support/basics.ts";
import { certify, DAY_MS, revocationList, testInstance } from "../../support/pki.ts";

const root = await certify("Root", { isAuthority: true });
const branch = await certify("Branch", { issuer: root, isAuthority: true });
const leaf = await certify("Leaf", { issuer: branch });
const loner = await certify("../../\u001b[2Jloner\n");

async function withAuthorities(overrides) {
  const store = testInstance(overrides);
  store.put("trusted/ROOT.CRT", root.pem);
  store.put("issuers/trusted/branch", branch.der);
  store.put("crl/root.crl", await revocationList(root));
  store.put("issuers/crl/branch.crl", await revocationList(branch));
  return store;
}

Deno.test("a stranger is saved once under a harmless name, and moving the file is all that it takes", () => {
  using store = testInstance();
  using other = testInstance();
  assert.deepEqual([store.verdict(loner), store.verdict(loner)], ["Untrusted", "Untrusted"]);
  const name = `2Jloner-${loner.thumbprint}.seen.der`;
  assert.deepEqual(store.names("rejected"), [name]);
  store.move(`rejected/${name}`, `trusted/${name}`);
  assert.deepEqual([store.verdict(loner), other.verdict(loner)], ["Good", "Untrusted"]);
  assert.equal(store.instance.admit("users", loner.der).fault.code, "Untrusted");
  store.move(`trusted/${name}`, `rejected/${name}`);
  assert.equal(store.verdict(loner), "Untrusted");
});

Deno.test("authorities that a client sends along are saved apart, and lend no trust", () => {
  using store = testInstance({ requireCrls: false });
  assert.equal(store.verdict(leaf, branch, root, loner), "Untrusted");
  assert.deepEqual([store.names("rejected").length, store.names("issuers/rejected").length], [1, 2]);
  store.instance.trust(root.thumbprint, { issuer: true });
  assert.equal(store.verdict(leaf, branch), "Untrusted");
  store.instance.trust(root.thumbprint.toUpperCase().replace(/..\B/g, "$&:"), {});
  assert.deepEqual([store.verdict(leaf, branch), store.names("rejected")], ["Good", []]);
  assert.equal(store.verdict(leaf), "ChainIncomplete");
});

Deno.test("strangers push out only each other, and never a rejection that somebody decided", async () => {
  using store = await withAuthorities({ maxRejected: 3 });
  assert.equal(store.verdict(leaf), "Good");
  store.instance.import(leaf.der, {});
  store.instance.reject(leaf.thumbprint, {});
  for (let count = 0; count < 8; count++) store.verdict(await certify(`stranger${count}`));
  assert.equal(store.names("rejected").length, 4);
  assert.match(store.names("rejected").join(), /stranger7/);
  assert.equal(store.verdict(leaf), "Untrusted");
  store.instance.trust(`Leaf-${leaf.thumbprint}.der`, {});
  assert.equal(store.verdict(leaf), "Good");
  store.instance.reject(branch.thumbprint, {});
  assert.deepEqual([store.verdict(leaf, branch), store.names("issuers/rejected").length], ["Untrusted", 1]);
});

Deno.test("a rejected certificate stays so when its ECDSA signature is spelt the other way", async () => {
  using store = await withAuthorities();
  const P256_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
  const parsed = fromBER(leaf.der).result;
  const signature = fromBER(parsed.valueBlock.value[2].valueBlock.valueHexView).result;
  signature.valueBlock.value[1] = Integer.fromBigInt(P256_ORDER - signature.valueBlock.value[1].toBigInt());
  parsed.valueBlock.value[2] = new BitString({ valueHex: signature.toBER() });
  const twin = { der: Buffer.from(parsed.toBER()) };
  assert.deepEqual([twin.der.equals(leaf.der), store.verdict(twin)], [false, "Good"]);
  store.put("rejected/leaf.der", leaf.der);
  assert.equal(store.verdict(twin), "Untrusted");
});

Deno.test("a CRL takes effect at either level, even when it is rewritten in place", async () => {
  using store = await withAuthorities();
  store.put("trusted/leaf.der", leaf.der);
  assert.equal(store.verdict(leaf), "Good");
  store.put("crl/root.crl", await revocationList(root, [branch]));
  assert.equal(store.verdict(leaf), "IssuerRevoked");
  store.put("issuers/crl/branch.crl", await revocationList(branch, [leaf]));
  assert.equal(store.verdict(leaf), "Revoked");
});

Deno.test("a missing CRL can be waived, but one that cannot be read never", async () => {
  for (const requireCrls of [true, false]) {
    using store = await withAuthorities({ requireCrls });
    store.remove("issuers/crl/branch.crl");
    assert.equal(store.verdict(leaf), requireCrls ? "RevocationUnknown" : "Good");
    store.put("trusted/leaf.der", leaf.der);
    assert.equal(store.verdict(leaf), "Good");
    store.put("crl/half.crl", (await revocationList(branch, [leaf])).subarray(0, 90));
    assert.equal(store.verdict(leaf), "RevocationUnknown");
    assert.deepEqual((await store.instance.list()).problems.map(({ file }) => file), ["crl/half.crl"]);
  }
});

Deno.test("importing a chain trusts only its end, and an older or forged CRL replaces nothing", async () => {
  using store = testInstance();
  const files = (entries) => [...entries.certificates, ...entries.crls].map(({ file }) => file.split("-")[0]);
  assert.deepEqual(
    files(store.instance.import(Buffer.from(root.pem + leaf.pem + branch.pem + leaf.keyPem), {})),
    ["trusted/Leaf", "issuers/trusted/Branch", "issuers/trusted/Root"],
  );
  assert.equal(store.verdict(await certify("Sibling", { issuer: branch })), "Untrusted");
  const [older, newer] = [await revocationList(branch, [], [-5, 5]), await revocationList(branch, [leaf])];
  for (const list of [older, newer]) assert.deepEqual(files(store.instance.import(list, {})), ["issuers/crl/Branch"]);
  assert.throws(() => store.instance.import(older, {}), /There is a newer CRL/);
  const forged = await revocationList(await certify("Branch", { isAuthority: true }), [], [0, 5]);
  assert.throws(() => store.instance.import(forged, {}), /No authority in this tree has signed/);
  assert.deepEqual([store.verdict(leaf), store.names("issuers/crl").length], ["Revoked", 1]);
  assert.throws(() => store.instance.import(loner.der, { issuer: true }), /is not an authority/);
});

Deno.test("one certificate of a bundle can be rejected, and a name that fits two is refused", () => {
  using store = testInstance();
  store.put("trusted/both.pem", loner.pem + root.pem);
  assert.throws(() => store.instance.reject("both.pem", {}), /fits 2 certificates/);
  assert.throws(() => store.instance.reject(loner.thumbprint.slice(0, 7), {}), /at least 8 digits/);
  assert.throws(() => store.instance.reject(loner.thumbprint, { users: true }), /leave out the users option/);
  store.instance.reject(loner.thumbprint, {});
  assert.deepEqual([store.verdict(loner), store.names("trusted")], ["Untrusted", ["both.pem"]]);
  store.instance.trust(loner.thumbprint, {});
  assert.equal(store.verdict(loner), "Good");
});

Deno.test("a clock in 1970 refuses only what had expired before this program was written", async () => {
  const verdictIn1970 = async (days) => {
    const { certificates } = readContents((await certify("a", { days })).der);
    const trust = { trusted: certificates, issuers: [], banned: [], lists: [] };
    return validate(certificates, trust, { purpose: "signer", requireCrls: true, nowMs: 60_000 }).fault?.code;
  };
  assert.deepEqual([await verdictIn1970([-1, 1]), await verdictIn1970([-9000, -8000])], [undefined, "TimeInvalid"]);
});

Deno.test("coming expiry is told of what is in use, and of no stranger", async () => {
  using store = await withAuthorities();
  store.put("crl/superseded.crl", await revocationList(root, [], [-9, -5]));
  store.verdict(await certify("old stranger", { days: [-9, -5] }));
  const listing = await store.instance.list();
  const warnings = (afterDays) => expiryWarnings(null, listing, 60, Date.now() + afterDays * DAY_MS);
  assert.deepEqual([warnings(0), warnings(310).length], [[], 4]);
  assert.match(warnings(400).join(), /the CRL of "CN=Root" expired at .*"CN=Branch" expired/);
  assert.match(expiryWarnings(null, listing, 60, 0).join(), /the clock is not set/);
});

Deno.test("a client that keeps trying, or a crowd of them, cannot flood the log", () => {
  const lines = [];
  const log = new RefusalLog((line) => lines.push(line));
  for (let count = 0; count < 500; count++) log.add(`${Math.floor(count / 5)}`);
  assert.deepEqual([lines.slice(0, 2), lines.length, log.count], [["0", "1"], 20, 500]);
});

Deno.test("a base CRL is taken after its newer delta, which lifts a hold but no revocation", async () => {
  const [onHold, released] = [6, 8];
  const delta = await revocationList(branch, [leaf], [-1, 9], { reason: released, isDelta: true });
  for (const [reason, expected] of [[onHold, "Good"], [1, "Revoked"]]) {
    using store = await withAuthorities({ requireCrls: false });
    store.remove("issuers/crl/branch.crl");
    store.instance.import(delta, {});
    assert.equal(store.verdict(leaf), "RevocationUnknown");
    store.instance.import(await revocationList(branch, [leaf], [-5, 9], { reason }), {});
    assert.equal(store.verdict(leaf), expected);
  }
});

Deno.test("a revocation by a key that the store lacks is not waived", async () => {
  using store = await withAuthorities({ requireCrls: false });
  store.put("issuers/crl/branch.crl", await revocationList(await certify("Branch", { issuer: root }), [leaf]));
  assert.equal(store.verdict(leaf), "RevocationUnknown");
});

Deno.test("the serial numbers 255 and -1 differ, and padding does not count", () => {
  const keys = ["02 02 00ff", "02 03 0000ff", "02 01 ff", "02 02 ffff"].map((hex) => Der.parse(bytes(hex)).integerKey);
  assert.deepEqual(keys, ["00ff", "00ff", "ff", "ff"]);
});

Deno.test("no change of a byte leaves a certificate accepted, or throws", async () => {
  using store = await withAuthorities({ maxRejected: 1 });
  const changes = [fc.nat(leaf.der.length - 1), fc.integer({ min: 1, max: 255 })];
  await fc.assert(
    fc.property(...changes, (at, flips) => store.verdict({ der: leaf.der.with(at, leaf.der[at] ^ flips) }) !== "Good"),
    SEEDED,
  );
});
