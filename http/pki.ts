import { Buffer } from "node:buffer";
import { type Context, Hono } from "hono";
import * as v from "valibot";
import { Refusal } from "../core/base/errors.ts";
import { quote, suggest } from "../core/base/text.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import { flag, integer, text } from "../core/input/fields.ts";
import { section } from "../core/input/structure.ts";
import type { Entries } from "../core/pki/instance.ts";
import type { HasPki, LiveInstance } from "../core/pki/live_instance.ts";
import { about, bodyOf, queryOf } from "./about.ts";
import { auditAs } from "./auth.ts";
import { readBytes } from "./input.ts";

// As for a file in the store. Importing that limit would load the store's code.
const MAX_IMPORT_BYTES = 8 * 1024 * 1024;

const option = v.optional(flag(), false);
const certificate = text("a thumbprint or a file name from the list", 512);
const trustBody = section({ certificate, users: option, issuer: option });
const rejectBody = section({ certificate, users: option });
const renewBody = section({ days: v.optional(integer(1, 36_500)), newKey: option, force: option });
const importQuery = section({ users: option, issuer: option, own: option }, ({ valid, report }) => {
  if (valid.own && (valid.users || valid.issuer)) report("own", "it excludes users and issuer", "give only one");
});

/** Has the audit trail name the certificates that were decided about, or else the one that was asked for. */
async function answerWith(context: Context, deciding: Promise<Entries>, asked?: string): Promise<Response> {
  if (asked !== undefined) auditAs(context, asked);
  const entries = await deciding;
  const certificates = entries.certificates.map(({ subject, thumbprint }) => `${subject} (${thumbprint})`);
  auditAs(context, [...certificates, ...entries.crls.map(({ issuer }) => `the CRL of ${issuer}`)].join(", "));
  return context.json(entries);
}

/** The work is done by the servers' own instances, so with none of them on, no PKI code is loaded. */
export function pkiRoutes(gateway: Gateway): Hono {
  const instances = (): LiveInstance[] =>
    [...gateway.services.values()].flatMap((service) => (service as Partial<HasPki>).pki ?? []);
  const instanceOf = (context: Context): LiveInstance => {
    const name = context.req.param("instance")!;
    const names = instances().map(({ settings }) => settings.instance);
    if (names.includes(name)) return instances()[names.indexOf(name)];
    throw new Refusal("notFound", `There is no PKI instance ${quote(name)}: ${suggest(name, names)}`);
  };

  return new Hono()
    .get("/", about("The certificates of every instance"), async (context) => {
      const listings = instances().map(async ({ settings, call }) => [settings.instance, await call("list")]);
      return context.json(Object.fromEntries(await Promise.all(listings)));
    })
    .get(
      "/:instance",
      about("The certificates of one instance"),
      async (context) => context.json(await instanceOf(context).call("list")),
    )
    .post("/:instance/trust", about("Trust a certificate", { body: trustBody }), async (context) => {
      const { certificate, ...target } = await bodyOf(context, trustBody);
      return await answerWith(context, instanceOf(context).call("trust", certificate, target), certificate);
    })
    .post("/:instance/reject", about("Withdraw the trust in a certificate", { body: rejectBody }), async (context) => {
      const { certificate, ...target } = await bodyOf(context, rejectBody);
      return await answerWith(context, instanceOf(context).call("reject", certificate, target), certificate);
    })
    .post(
      "/:instance/import",
      about("Add certificates or revocation lists, in PEM, DER, PKCS#7 or PKCS#12, with its password in X-Password", {
        query: importQuery,
        headers: { "X-Password": { description: "The password of a PKCS#12 file or of an encrypted key" } },
        takes: "application/octet-stream",
      }),
      async (context) => {
        const { call } = instanceOf(context);
        const { own, ...target } = queryOf(context, importQuery);
        const file = await readBytes(context.req.raw, MAX_IMPORT_BYTES);
        // A header arrives as bytes, one to a character.
        const password = Buffer.from(context.req.header("x-password") ?? "", "latin1").toString() || undefined;
        if (own) return context.json({ own: await call("importOwn", file, password) });
        return await answerWith(context, call("importFile", file, target, password));
      },
    )
    .post(
      "/:instance/csr",
      about("Make a signing request for the gateway's own key"),
      async (context) => context.json({ csr: await instanceOf(context).call("signingRequest") }),
    )
    .post("/:instance/renew", about("Make a new self-signed certificate", { body: renewBody }), async (context) => {
      return context.json({ own: await instanceOf(context).call("renew", await bodyOf(context, renewBody)) });
    });
}
