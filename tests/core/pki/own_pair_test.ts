import assert from "node:assert/strict";
import { createPrivateKey, generateKeyPairSync, X509Certificate } from "node:crypto";
import { readdirSync } from "node:fs";
import { Instance } from "../../../core/pki/instance.ts";
import { selfSign } from "../../../core/pki/mint.ts";
import { readContents } from "../../../core/pki/x509.ts";
import { readPrivateKey } from "../../../core/pki/key_files.ts";
import { certify, DAY_MS, testInstance } from "../../support/pki.ts";

const [CERTIFICATE, KEY] = ["private/MyServer_2048.der", "private/MyServer_2048.pem"];
const mine = await certify("mine", { uri: "urn:test:mine" });
const contents = (store) => store.names("private").map((name) => [name, store.read(`private/${name}`)]);

function withMyPair(overrides) {
  const store = testInstance(overrides);
  store.put(CERTIFICATE, mine.der);
  store.put(KEY, mine.keyPem);
  return store;
}

Deno.test("the first start makes the tree and one pair, even when it happens twice at once", async () => {
  using store = testInstance();
  Deno.removeSync(store.root, { recursive: true });
  const [first, second] = await Promise.all([store.instance.open(), new Instance(store.settings).open()]);
  assert.deepEqual(first, second);
  const tree = ["crl", "issuers", "issuers/crl", "issuers/rejected", "issuers/trusted", "rejected", "trusted"];
  assert.deepEqual(
    readdirSync(store.root, { recursive: true }).sort(),
    [...tree, "private", CERTIFICATE, KEY, "users", ...tree.map((folder) => `users/${folder}`)].sort(),
  );
  assert.equal(Deno.statSync(`${store.root}/${KEY}`).mode & 0o777, 0o600);
  assert.match(store.read(KEY).toString(), /^-----BEGIN ENCRYPTED PRIVATE KEY/);
  const { subjectAltName, publicKey } = new X509Certificate(store.read(CERTIFICATE));
  assert.match(subjectAltName, /^URI:urn:test:server, DNS:gw1.example, IP Address:192.0.2.7, .*DNS:localhost/);
  assert.deepEqual([publicKey.asymmetricKeyDetails.modulusLength, first.own.warnings], [2048, []]);

  const before = contents(store);
  await assert.rejects(new Instance({ ...store.settings, keyPassword: "wrong" }).open(), /password.*opcua.keyPassword/);
  await assert.rejects(new Instance({ ...store.settings, keyPassword: "wrong" }).renew({ newKey: true }), /password/);
  assert.deepEqual(contents(store), before);
});

Deno.test("a user's own pair is used as it is, and what clients will miss in it is named", async () => {
  using store = withMyPair({ applicationUri: "urn:other" });
  const before = contents(store);
  const { own } = await store.instance.open();
  assert.deepEqual([own.thumbprint, contents(store)], [mine.thumbprint, before]);
  assert.match(own.warnings.join(), /lacks the host names gw1.example, 192.0.2.7.*has the URI "urn:test:mine"/);
});

const pemOf = (...args) => generateKeyPairSync(...args).privateKey.export({ type: "pkcs8", format: "pem" });
const FAULTS = [
  ["no key", (store) => store.remove(KEY), /_2048.pem: it is missing, so there is half a pair/],
  ["no certificate", (store) => store.remove(CERTIFICATE), /_2048.der: it is missing/],
  ["an empty certificate", (store) => store.put(CERTIFICATE, ""), /_2048.der: it holds no certificate/],
  ["another's certificate", async (store) => store.put(CERTIFICATE, (await certify("x")).der), /not the certificate/],
  ["a key of 1024 bits", (store) => store.put(KEY, pemOf("rsa", { modulusLength: 1024 })), /has 1024 bits/],
  ["an Ed25519 key", (store) => store.put(KEY, pemOf("ed25519")), /of type ed25519/],
];
for (const [name, spoil, expected] of FAULTS) {
  Deno.test(`a pair with ${name} is an error, and is left alone`, async () => {
    using store = withMyPair();
    await spoil(store);
    const before = contents(store);
    await assert.rejects(store.instance.open(), expected);
    await assert.rejects(store.instance.renew({}), expected);
    assert.match((await store.instance.list()).problems[0].problem, expected);
    assert.deepEqual(contents(store), before);
  });
}

Deno.test("a power cut between the two files of a new pair is mended", async () => {
  using store = withMyPair();
  store.move(CERTIFICATE, "private/.MyServer_2048.der.new");
  const before = contents(store);
  assert.equal((await store.instance.list()).own.thumbprint, mine.thumbprint);
  assert.deepEqual(contents(store), before, "a listing mends nothing");
  assert.equal((await store.instance.open()).own.thumbprint, mine.thumbprint);
  assert.deepEqual(store.read(CERTIFICATE), mine.der);
});

Deno.test("a renewal keeps the name, the URI and what it replaces, and the key unless asked", async () => {
  using store = withMyPair();
  const own = await store.instance.renew({ days: 30 });
  assert.deepEqual([own.subject, own.applicationUri, own.warnings], ["CN=mine", "urn:test:mine", []]);
  assert.equal(Math.round((own.notAfter - Date.now()) / DAY_MS), 30);
  assert.deepEqual([store.read(`${CERTIFICATE}.old-1`), store.read(KEY).toString()], [mine.der, mine.keyPem]);
  await store.instance.renew({ newKey: true });
  assert.equal(store.read(`${KEY}.old-2`).toString(), mine.keyPem);
  assert.notEqual((await store.instance.open()).keyPem.replace(/\s/g, ""), mine.keyPem.replace(/\s/g, ""));
});

Deno.test("a certificate from an authority is taken only for this key, and is not renewed by accident", async () => {
  using store = withMyPair();
  const authority = await certify("CA", { isAuthority: true });
  const issued = await certify("issued", { issuer: authority, rsa: true });
  await assert.rejects(store.instance.importOwn(authority.der), /holds no certificate for/);
  const own = await store.instance.importOwn(new TextEncoder().encode(authority.pem + issued.pem));
  assert.deepEqual([own.thumbprint, own.pem], [issued.thumbprint, issued.pem + authority.pem]);
  await assert.rejects(store.instance.renew({}), /signed by "CN=CA"/);
  assert.equal((await store.instance.renew({ force: true })).issuer, "CN=issued");
});

Deno.test("a certificate made in 1970 takes no date from the clock", async () => {
  const applicant = { subject: "a", uri: "urn:a", hostnames: ["::1"] };
  const [made] = readContents(await selfSign(applicant, createPrivateKey(mine.keyPem), 1, 60_000)).certificates;
  const years = [made.notBeforeMs, made.notAfterMs].map((ms) => new Date(ms).getUTCFullYear());
  assert.deepEqual([years, made.hostnames], [[2026, 2045], ["::1"]]);
});

Deno.test("a new password opens the key and its older copies, whichever of the two is configured", async () => {
  using store = testInstance();
  await store.instance.open();
  const { thumbprint } = await store.instance.renew({ newKey: true });
  await store.instance.changePassword({ to: "second" });
  await assert.rejects(store.instance.open(), /change-password/);
  const later = new Instance({ ...store.settings, keyPassword: "third" });
  await assert.rejects(later.changePassword({ from: "hunter2" }), /with this password/);
  await later.changePassword({ from: "second" });
  assert.equal((await later.open()).own.thumbprint, thumbprint);
  await readPrivateKey(store.read(`${KEY}.old-1`), "third");
});

Deno.test("HTTPS can renew a certificate for a P-256 key, and OPC UA refuses that key", async () => {
  const { pem, keyPem } = await certify("mine");
  using store = testInstance();
  await store.instance.importOwn(new TextEncoder().encode(pem + keyPem));
  assert.equal((await store.instance.renew({})).subject, "CN=mine");
  await assert.rejects(new Instance({ ...store.settings, purpose: "application" }).open(), /of type ec/);
});
