import * as v from "valibot";
import type { Endpoint } from "../../core/base/endpoint.ts";
import { instanceEntries, readHost } from "../../core/gateway/config/security_entries.ts";
import { choice, endpoint, field, flag } from "../../core/input/fields.ts";
import { namedMap, oneOrList, section } from "../../core/input/structure.ts";
import { parsePasswordHash } from "../../core/pki/password_hash.ts";
import type { UsesPki } from "../../core/pki/settings.ts";

const POLICIES = ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"] as const;
const MODES = ["Sign", "SignAndEncrypt", "None"] as const;

const userEntry = section({
  passwordHash: field('the line that "sluice pki hash-password" prints', parsePasswordHash, { isSecret: true }),
  readOnly: v.optional(flag(), false),
});

export const opcuaSchema = section({
  listen: v.optional(endpoint("127.0.0.1:4840", 4840, 0), "127.0.0.1:4840"),
  ...instanceEntries("opcua"),
  hostnames: v.optional(
    oneOrList(field("a host name or an IP address, with a port if that is forwarded", readHost), 16),
  ),
  applicationUri: v.optional(
    field(
      'a URI of up to 256 ASCII characters, such as "urn:acme:gw1"',
      (uri) => uri.length <= 256 && /^[a-z][a-z\d+.-]*:[!-z~]+$/i.test(uri) ? uri : undefined,
    ),
  ),
  securityPolicies: v.optional(oneOrList(choice(POLICIES), POLICIES.length), [...POLICIES]),
  securityModes: v.optional(oneOrList(choice(MODES), MODES.length), ["Sign", "SignAndEncrypt"]),
  anonymous: v.optional(choice(["off", "read", "write"], { false: "off", no: "off", none: "off" }), "off"),
  users: v.optional(namedMap(userEntry, { noun: "user", maxEntries: 100 }), {}),
}, ({ valid: { securityModes, securityPolicies, anonymous }, report }) => {
  // With no security of the channel, the server offers user tokens only under the other two policies.
  const isOnlyPss = securityPolicies?.every((policy) => policy === "Aes256_Sha256_RsaPss");
  if (!securityModes?.includes("None") || !isOnlyPss || anonymous !== "off") return;
  report("securityPolicies", "nobody could log in with the mode None", "add Basic256Sha256, or remove None");
});

export type TypedOpcua = v.InferOutput<typeof opcuaSchema>;

export type OpcuaSettings =
  & Pick<TypedOpcua, "listen" | "securityPolicies" | "securityModes" | "anonymous" | "users">
  & UsesPki
  & {
    /** Those under which clients reach the port that it listens on. Absent for the listener's own. */
    directHostnames?: string[];
    /** Where others pass connections on to it. */
    forwards: Endpoint[];
  };

export function opcuaSettings(typed: TypedOpcua): OpcuaSettings {
  const { instance, applicationName, applicationUri, keyPassword, hostnames: hosts, ...rest } = typed;
  const hostnames = hosts && [...new Set(hosts.map(({ hostname }) => hostname))];
  const direct = hosts?.filter(({ port }) => port === 0).map(({ hostname }) => hostname) ?? [];
  const addresses = {
    directHostnames: direct.length > 0 ? direct : undefined,
    forwards: hosts?.filter(({ port }) => port !== 0) ?? [],
  };
  const names = { instance, applicationName, applicationUri, hostnames, listenHostname: typed.listen.hostname };
  return { ...rest, ...addresses, pki: { ...names, keyPassword, section: "opcua", purpose: "application" } };
}
