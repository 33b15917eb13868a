import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readBlocks, toPem } from "../../core/pki/pem.ts";
import { tempDirectory } from "../support/basics.ts";
import { testInstance } from "../support/pki.ts";
import { AUTHORITY, LEAF, opensslIn, rsaKey } from "./openssl.ts";

Deno.test("chains made by OpenSSL get the verdict of openssl verify", async (test) => {
  using directory = tempDirectory();
  const { run, certify, list } = opensslIn(directory);
  const pem = (id) => Deno.readTextFileSync(directory.file(`${id}.pem`));
  const der = (id) => readBlocks(Buffer.from(pem(id)))[0].der;
  const authority = (name, options) => certify(name, { extensions: AUTHORITY, ...options });
  const root = authority("Root");
  const branch = authority("Branch", { issuer: root });
  const leaf = certify("Leaf", { issuer: branch });
  const [rootList, branchList] = [list(root), list(branch)];
  const rsaLeaf = certify("RSA", { issuer: branch, key: rsaKey(2048) });
  const SOUND = { peer: leaf, trusted: [root], issuers: [branch], lists: [rootList, branchList] };
  const [PAST, FUTURE] = [{ days: [-9, -1] }, { days: [1, 9] }];

  const withLeaf = (options) => ({ peer: certify("Leaf", { issuer: branch, ...options }) });
  const withBranchList = (options) => ({ lists: [rootList, list(branch, options)] });
  function withBranch(options, leafOptions) {
    const issuer = authority("Branch", { issuer: root, ...options });
    return { peer: certify("Leaf", { issuer, ...leafOptions }), issuers: [issuer], lists: [rootList, list(issuer)] };
  }
  function withRoot(options) {
    return { trusted: [authority("Root", { key: root, ...options })] };
  }
  function forged(id, label = "CERTIFICATE") {
    const bytes = der(id);
    bytes[bytes.length - 1] ^= 1;
    directory.write(`forged-${id}.pem`, toPem(label, bytes));
    return `forged-${id}`;
  }
  const pathLength = (length) => ({
    extensions: [`basicConstraints=critical,CA:true,pathlen:${length}`, AUTHORITY[1]],
  });
  const NO_IDS = [...LEAF, "authorityKeyIdentifier=none"];
  const PSS = ["-sigopt", "rsa_padding_mode:pss", "-sigopt", "rsa_pss_saltlen:32"];
  const POLICY_TERMS = [
    "certificatePolicies=1.2.3.1",
    "policyMappings=critical,1.2.3.1:1.2.3.2",
    "policyConstraints=critical,requireExplicitPolicy:0",
    "inhibitAnyPolicy=critical,0",
  ];
  const withPolicy = (id) =>
    withBranch({ extensions: [...AUTHORITY, ...POLICY_TERMS] }, { extensions: [...LEAF, `certificatePolicies=${id}`] });
  const withPoint = (name) => ({
    ...withLeaf({ extensions: [...LEAF, "crlDistributionPoints=URI:http://ca.example/a.crl"] }),
    ...withBranchList({
      extensions: ["issuingDistributionPoint=critical,@point", "[point]", `fullname=URI:http://ca.example/${name}.crl`],
    }),
  });
  function withCrlSigner(issuer, revoked = []) {
    const signer = certify("Branch", { issuer, extensions: ["keyUsage=cRLSign", "subjectKeyIdentifier=hash"] });
    const signed = list(signer, { revoked, extensions: ["authorityKeyIdentifier=keyid:always"] });
    return { issuers: [branch, signer], lists: [rootList, signed] };
  }
  const loner = certify("Loner");

  // The name, what differs from a sound chain, Sluice's verdict, and OpenSSL's.
  const ALIKE = [
    ["a sound chain", {}, "Good", /OK/],
    ["a leaf right under the root", { peer: certify("Leaf", { issuer: root }) }, "Good", /OK/],
    ["an intermediate that the client sends", { issuers: [], sent: [branch] }, "Good", /OK/],
    ["RSA with SHA-512", withBranch({ key: rsaLeaf }, { signing: ["-md", "sha512"] }), "Good", /OK/],
    ["RSA-PSS", withBranch({ key: rsaLeaf }, { signing: PSS }), "Good", /OK/],
    ["P-256 with SHA-384", withLeaf({ signing: ["-md", "sha384"] }), "Good", /OK/],
    ["P-384", withBranch({ key: ["-algorithm", "EC", "-pkeyopt", "ec_paramgen_curve:P-384"] }), "Good", /OK/],
    ["Ed25519", withBranch({ key: ["-algorithm", "ed25519"] }), "Good", /OK/],
    ["a path length that is just enough", withRoot(pathLength(1)), "Good", /OK/],
    ["a root that expired and was renewed", { trusted: [...withRoot(PAST).trusted, root] }, "Good", /OK/],
    ["a stale CRL beside a fresh one", { lists: [rootList, list(branch, PAST), branchList] }, "Good", /OK/],
    ["a CRL of 60,000 others", withBranchList({ others: 60_000 }), "Good", /OK/],
    ["an unknown extension", withLeaf({ extensions: [...LEAF, "1.2.3.4=ASN1:NULL"] }), "Good", /OK/],
    ["an expired leaf", withLeaf(PAST), "TimeInvalid", /0 depth.*has expired/],
    ["a leaf not yet valid", withLeaf(FUTURE), "TimeInvalid", /0 depth.*not yet valid/],
    ["an expired intermediate", withBranch(PAST), "IssuerTimeInvalid", /1 depth.*has expired/],
    ["an intermediate not yet valid", withBranch(FUTURE), "IssuerTimeInvalid", /1 depth.*not yet valid/],
    ["an expired root", withRoot(PAST), "IssuerTimeInvalid", /2 depth.*has expired/],
    ["a revoked leaf", withBranchList({ revoked: [leaf], others: 50 }), "Revoked", /0 depth.*revoked/],
    ["a revoked intermediate", { lists: [list(root, { revoked: [branch] }), branchList] }, "IssuerRevoked", /revoked/],
    [
      "a root that revoked itself",
      { lists: [list(root, { revoked: [root] }), branchList] },
      "IssuerRevoked",
      /revoked/,
    ],
    ["a stale CRL", withBranchList(PAST), "RevocationUnknown", /CRL has expired/],
    ["a CRL not yet valid", withBranchList(FUTURE), "RevocationUnknown", /CRL is not yet valid/],
    ["a stale CRL of the root", { lists: [list(root, PAST), branchList] }, "IssuerRevocationUnknown", /CRL has exp/],
    ["no CRL of the intermediate", { lists: [rootList] }, "RevocationUnknown", /unable to get certificate CRL/],
    ["no CRL of the root", { lists: [branchList] }, "IssuerRevocationUnknown", /unable to get certificate CRL/],
    ["a forged CRL", { lists: [rootList, forged(branchList, "X509 CRL")] }, "RevocationUnknown", /CRL signature/],
    [
      "a CRL with an unknown critical extension",
      withBranchList({ extensions: ["1.2.3.4=critical,ASN1:NULL"] }),
      "RevocationUnknown",
      /unhandled critical CRL extension/,
    ],
    [
      "a CRL of an issuer that may not sign one",
      withBranch({ extensions: [AUTHORITY[0], "keyUsage=keyCertSign"] }),
      "RevocationUnknown",
      /does not include CRL signing/,
    ],
    ["an issuer that is no CA", withBranch({ extensions: ["basicConstraints=CA:false"] }), "IssuerUseNotAllowed", /CA/],
    [
      "an issuer that may not sign certificates",
      withBranch({ extensions: [AUTHORITY[0], "keyUsage=cRLSign"] }),
      "IssuerUseNotAllowed",
      /invalid CA|certificate signing/,
    ],
    ["a path length exceeded", withRoot(pathLength(0)), "IssuerUseNotAllowed", /path length/],
    ["a forged leaf", { peer: forged(leaf) }, "Invalid", /0 depth.*signature failure/],
    ["a forged intermediate", { issuers: [forged(branch)] }, "Invalid", /1 depth.*signature failure/],
    ["an issuer of the same name with another key", { peer: withBranch({}).peer }, "ChainIncomplete", /local issuer/],
    ["the same, with no key ids", { peer: withBranch({}, { extensions: NO_IDS }).peer }, "Invalid", /signature fail/],
    ["a leaf of a trusted name with another key", { peer: certify("Loner"), trusted: [loner] }, "Untrusted", /self-s/],
    ["a missing intermediate", { issuers: [] }, "ChainIncomplete", /local issuer/],
    ["a trusted intermediate with no root", { trusted: [branch], issuers: [] }, "ChainIncomplete", /get issuer/],
    ["a root that is only an issuer", { trusted: [loner], issuers: [branch, root] }, "Untrusted", /self-signed/],
    ["a root that the client sends", { trusted: [loner], sent: [branch, root] }, "Untrusted", /self-signed/],
    ["a leaf for servers", withLeaf({ extensions: [...LEAF, "extendedKeyUsage=serverAuth"] }), "UseNotAllowed", /purp/],
    ["a leaf that may not sign", withLeaf({ extensions: ["keyUsage=keyEncipherment"] }), "UseNotAllowed", /purpose/],
    ["a critical extension", withLeaf({ extensions: ["1.2.3.4=critical,ASN1:NULL"] }), "Invalid", /unhandled critical/],
    ["a key of 1024 bits", withLeaf({ key: rsaKey(1024) }), "PolicyCheckFailed", /key too weak/],
    ["SHA-1", withLeaf({ signing: ["-md", "sha1"] }), "PolicyCheckFailed", /digest algorithm too weak/],
    ...[
      ["permitted;DNS:plant.example", "DNS:hmi.PLANT.example", true],
      ["permitted;DNS:plant.example", "DNS:hmi.otherplant.example", false],
      ["excluded;DNS:.office.example", "DNS:a.office.example", false],
      ["permitted;IP:10.1.0.0/255.255.0.0", "IP:10.1.2.3", true],
      ["permitted;IP:10.1.0.0/255.255.0.0", "IP:10.2.2.3", false],
      ["permitted;email:plant.example", "email:a@plant.example", true],
      ["permitted;email:plant.example", "email:a@b.plant.example", false],
      ["permitted;URI:.plant.example", "URI:opc.tcp://hmi.plant.example:4840/a", true],
      ["permitted;URI:.plant.example", "URI:urn:hmi", false],
    ].map(([limit, name, isAllowed]) => [
      `${name} under ${limit}`,
      withBranch({ extensions: [...AUTHORITY, `nameConstraints=critical,${limit}`] }, {
        extensions: [...LEAF, `subjectAltName=${name}`],
      }),
      ...isAllowed ? ["Good", /OK/] : ["Invalid", /subtree violation|name syntax/],
    ]),
    ["a policy that is required and mapped", withPolicy("1.2.3.2"), "Good", /OK/],
    ["a policy that was mapped away", withPolicy("1.2.3.1"), "Invalid", /no explicit policy/],
    ["a CRL for the leaf's distribution point", withPoint("a"), "Good", /OK/],
    ["a CRL for another distribution point", withPoint("b"), "RevocationUnknown", /different CRL scope/],
    ["a CRL signed by another key of the authority", withCrlSigner(root), "Good", /OK/],
    ["a revocation signed by that key", withCrlSigner(root, [leaf]), "Revoked", /revoked/],
    ["such a key that nobody vouches for", withCrlSigner(undefined), "RevocationUnknown", /CRL/],
    ["an OPC UA application", { peer: rsaLeaf, purpose: "application" }, "Good", /OK/],
  ];
  // docs/operating/pki.md explains each of these.
  const DIFFERENT = [
    ["a trusted self-signed leaf", { peer: loner, trusted: [loner] }, "Good", /unable to get certificate CRL/],
    ["a trusted leaf under mere issuers", { trusted: [leaf], issuers: [branch, root] }, "Good", /self-signed/],
    ["a trusted leaf with no CRL", { trusted: [leaf, root], lists: [rootList] }, "Good", /get certificate CRL/],
    ["an application with an EC key", { purpose: "application" }, "PolicyCheckFailed", /OK/],
    [
      "an application that may not encrypt",
      { ...withLeaf({ key: rsaLeaf, extensions: ["keyUsage=digitalSignature"] }), purpose: "application" },
      "UseNotAllowed",
      /OK/,
    ],
  ];

  for (const row of [...ALIKE, ...DIFFERENT]) {
    const [name, changes, expected, expectedOfOpenssl] = row;
    await test.step(name, () => {
      const { peer, trusted, issuers, lists, sent = [], purpose = "signer" } = { ...SOUND, ...changes };
      using store = testInstance({ purpose });
      for (const [folder, ids] of Object.entries({ trusted, "issuers/trusted": issuers, crl: lists })) {
        for (const id of ids) store.put(`${folder}/${id}.pem`, pem(id));
      }
      const verdict = store.verdict(...[peer, ...sent].map((id) => ({ der: der(id) })));
      // OpenSSL does not look among "-trusted" for the root of a CRL's signer.
      directory.write("anchors.pem", trusted.map(pem).join(""));
      const files = Object.entries({ "-CAfile": ["anchors"], "-untrusted": [...issuers, ...sent], "-CRLfile": lists })
        .flatMap(([option, ids]) => ids.flatMap((id) => [option, `${id}.pem`]));
      let [output, isAccepted] = ["", true];
      try {
        output = run(
          "verify",
          "-no-CApath",
          "-no-CAstore",
          "-crl_check_all",
          "-extended_crl",
          "-policy",
          "2.5.29.32.0",
          "-purpose",
          "sslclient",
          "-auth_level",
          "2",
          ...files,
          `${peer}.pem`,
        );
      } catch (error) {
        [output, isAccepted] = [error.stderr.toString(), false];
      }
      assert.match(output, expectedOfOpenssl);
      assert.deepEqual([verdict, (verdict === "Good") === isAccepted], [expected, ALIKE.includes(row)]);
    });
  }
});
