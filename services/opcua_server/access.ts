// Who may connect, log in and write. The PKI store stands in for both of node-opcua's certificate managers.

import { Buffer } from "node:buffer";
import { isDeepStrictEqual } from "node:util";
import { makeRoles, WellKnownRoles } from "node-opcua-address-space";
import {
  AnonymousIdentityToken,
  CreateSessionRequest,
  MessageSecurityMode,
  type NodeId,
  type ServerSecureChannelLayer,
  type StatusCode,
  StatusCodes,
  UserNameIdentityToken,
  X509IdentityToken,
} from "node-opcua-client";
import type { OPCUAServer, OPCUAServerOptions, ServerSession } from "node-opcua-server";
import { attempt } from "../../core/base/attempt.ts";
import { quote } from "../../core/base/text.ts";
import type { TreeName } from "../../core/pki/folders.ts";
import { matchesPassword, UNMATCHABLE_HASH } from "../../core/pki/password_hash.ts";
import type { RefusalLog } from "../../core/pki/refusal_log.ts";
import type { InstanceSettings } from "../../core/pki/settings.ts";
import { Tree } from "../../core/pki/tree.ts";
import { type Certificate, readContents } from "../../core/pki/x509.ts";
import type { OpcuaSettings } from "./schema.ts";

const MAX_WAITING_LOGINS = 16;

type Manager = OPCUAServerOptions["serverCertificateManager"];

export class ClientAccess {
  readonly #trees: Record<TreeName, Tree>;
  #users: Map<string | null, OpcuaSettings["users"][string]>;
  #lastLogin: Promise<unknown> = Promise.resolve();
  #waitingLogins = 0;

  constructor(readonly settings: OpcuaSettings, instance: InstanceSettings, readonly refusals: RefusalLog) {
    this.#trees = { clients: new Tree(instance, "clients"), users: new Tree(instance, "users") };
    this.#users = new Map(Object.entries(settings.users));
  }

  serverOptions(): OPCUAServerOptions {
    return {
      allowAnonymous: this.settings.anonymous !== "off",
      serverCertificateManager: this.#managerOf("clients"),
      userCertificateManager: this.#managerOf("users"),
      userManager: {
        isValidUserAsync: (name, password, done) => void this.#logIn(name, password).then((is) => done(null, is), done),
        // By name alone, a certificate could pass for a user with a password.
        getUserRoles: () => [],
      },
    };
  }

  rolesOf(token: unknown): NodeId[] {
    const mayWrite = token instanceof X509IdentityToken ||
      (token instanceof UserNameIdentityToken && this.#users.get(token.userName)?.readOnly === false) ||
      (token instanceof AnonymousIdentityToken && this.settings.anonymous === "write");
    return mayWrite ? makeRoles(WellKnownRoles.Operator) : [];
  }

  /** A user who has been removed or changed must log in again. */
  setUsers(users: OpcuaSettings["users"], { engine }: OPCUAServer): void {
    const before = this.#users;
    this.#users = new Map(Object.entries(users));
    for (const { authenticationToken, userIdentityToken: token } of engine.getSessions()) {
      if (!(token instanceof UserNameIdentityToken)) continue;
      if (isDeepStrictEqual(before.get(token.userName), this.#users.get(token.userName))) continue;
      engine.closeSession(authenticationToken, true, "Forcing");
    }
  }

  /** The library refuses such a client, but does not say what differs. */
  noteWrongUri(request: unknown, { securityMode }: ServerSecureChannelLayer): void {
    if (!(request instanceof CreateSessionRequest) || securityMode === MessageSecurityMode.None) return;
    const [certificate, claimed] = [firstOf(request.clientCertificate), request.clientDescription.applicationUri ?? ""];
    if (certificate === undefined || certificate.uris[0] === claimed) return;
    const held = certificate.uris.length === 0 ? "none" : quote(certificate.uris[0]);
    this.refusals.add(
      `refused ${quote(certificate.subject.text)}: it gives the application URI ${quote(claimed)}, and its ` +
        `certificate has ${held}. Make them the same in the client.`,
    );
  }

  /** Distrust, revocation and expiry also end what is already open. */
  expelRefused(server: OPCUAServer): void {
    const channels = server.endpoints.flatMap((endpoint) => endpoint.getChannels());
    const refused = channels.filter(({ isOpened, securityMode, clientCertificate }) =>
      isOpened && securityMode !== MessageSecurityMode.None && this.#check("clients", clientCertificate!).isNotGood()
    );
    for (const { channel, authenticationToken, userIdentityToken: token } of server.engine.getSessions()) {
      const isRefused = refused.includes(channel!) ||
        (token instanceof X509IdentityToken && this.#check("users", token.certificateData).isNotGood());
      if (isRefused) server.engine.closeSession(authenticationToken, true, "Forcing");
    }
    for (const channel of refused) channel.close();
  }

  #check(tree: TreeName, sent: Uint8Array | Uint8Array[]): StatusCode {
    const verdict = this.#trees[tree].admit(Buffer.concat([sent ?? []].flat()));
    if (verdict.fault === undefined) return StatusCodes.Good;
    this.refusals.addCertificate(tree === "users" ? "user" : "client", verdict);
    return StatusCodes[`BadCertificate${verdict.fault.code}`];
  }

  #managerOf(tree: TreeName): Manager {
    const manager = {
      referenceCounter: 0,
      initialize: () => Promise.resolve(),
      dispose: () => Promise.resolve(),
      // Asked only about the server's own certificate, which is for clients to judge.
      verifyCertificate: () => Promise.resolve("BadCertificateUntrusted"),
      checkCertificate: (sent: Uint8Array | Uint8Array[], done?: (error: null, status: StatusCode) => void) => {
        // A channel with no security has no certificate, and can do no more than its endpoint allows.
        const status = tree === "clients" && sent.length === 0 ? StatusCodes.Good : this.#check(tree, sent);
        done?.(null, status);
        return Promise.resolve(status);
      },
    };
    return manager as unknown as Manager;
  }

  // One at a time, which bounds both the memory and the rate of guesses.
  async #logIn(name: string, password: string): Promise<boolean> {
    if (this.#waitingLogins >= MAX_WAITING_LOGINS) {
      this.refusals.add(`refused a login: ${MAX_WAITING_LOGINS} others are waiting.`);
      return false;
    }
    const user = this.#users.get(name);
    this.#waitingLogins++;
    const login = this.#lastLogin.then(() => matchesPassword(password, user?.passwordHash ?? UNMATCHABLE_HASH))
      .finally(() => this.#waitingLogins--);
    this.#lastLogin = login.catch(() => {});
    if (await login && isDeepStrictEqual(user, this.#users.get(name))) return true;
    // An unknown name is often a password typed in the wrong field.
    this.refusals.add(user ? `refused ${quote(name)}: wrong password.` : "refused a name that is not in opcua.users.");
    return false;
  }
}

/** For the audit trail: the user, and the client if it has shown a certificate. */
export function actorOf({ userIdentityToken: token, channel }: ServerSession): string {
  const nameOf = (certificate: Certificate): string =>
    `${quote(certificate.subject.commonName)} ${certificate.thumbprint.slice(0, 8)}`;
  const user = token instanceof UserNameIdentityToken
    ? `user ${quote(token.userName ?? "")}`
    : token instanceof X509IdentityToken
    ? `certificate ${nameOf(firstOf(token.certificateData)!)}`
    : "anonymous";
  const client = channel?.securityMode === MessageSecurityMode.None ? undefined : firstOf(channel?.clientCertificate);
  return `opcua ${user}${client ? ` on ${nameOf(client)}` : ""} from ${channel?.remoteAddress}`;
}

const parsed = new WeakMap<Uint8Array, Certificate | undefined>();

/** Of a chain. A session has the same buffers at every write. */
function firstOf(chain: Uint8Array | null | undefined): Certificate | undefined {
  if (!chain) return undefined;
  if (!parsed.has(chain)) parsed.set(chain, attempt(() => readContents(chain).certificates[0]));
  return parsed.get(chain);
}
