// Sets up node-opcua so that it keeps no files of its own and tells the network nothing.

import { Buffer } from "node:buffer";
import dns from "node:dns";
import { MessageSecurityMode, SecurityPolicy } from "node-opcua-client";
import { type ICertificateKeyPairProvider, ResolvedCertificateKeyPairProvider } from "node-opcua-common";
import { nodesetImages } from "node-opcua-nodesets";
import { OPCUAServer, type OPCUAServerOptions, RegisterServerMethod, type ServerSession } from "node-opcua-server";
import { formatEndpoint } from "../../core/base/endpoint.ts";
import type { Call } from "../../core/base/remote_calls.ts";
import { VERSION } from "../../core/base/version.ts";
import type { OwnCredentials } from "../../core/pki/instance.ts";
import { readBlocks } from "../../core/pki/pem.ts";
import { RefusalLog } from "../../core/pki/refusal_log.ts";
import { namesOfListener } from "../../core/pki/settings.ts";
import { limitConnections, reclaimWhenFull } from "./abandoned.ts";
import { actorOf, ClientAccess } from "./access.ts";
import type { GatewayCalls, ServerCalls, ServerStart } from "./messages.ts";
import { PointNodes } from "./point_nodes.ts";

const NODESET_FILE = import.meta.url.endsWith(".ts")
  ? nodesetImages.standard
  : new URL("../nodeset.gz", import.meta.url);
const REVIEW_EVERY_MS = 1000;
const MAX_SESSIONS = 16;
const MAX_CONNECTIONS = 32;
const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;

export type RunningServer = Omit<ServerCalls, "start">;

export async function startServer(
  start: ServerStart,
  gateway: Call<GatewayCalls>,
  warn: (message: string) => void,
): Promise<RunningServer> {
  const refusals = new RefusalLog((line) => gateway("log", "warn", line));
  const access = new ClientAccess(start.settings, start.instance, refusals);
  const server = new OPCUAServer({ ...await optionsFor(start), ...access.serverOptions() });
  server.roleResolvers.push({ resolveRoles: (token) => access.rolesOf(token) });
  await withoutNameLookups(() => server.initialize());
  let writes = 0;
  const nodes = new PointNodes(server.engine.addressSpace!, (device, point, value, context) => {
    writes++;
    return gateway("write", device, point, value, actorOf(context.session as ServerSession));
  }, warn);
  nodes.arrange(start.devices);
  reclaimWhenFull(server, start.settings.securityModes.includes("None"), warn);
  server.on("request", (request, channel) => access.noteWrongUri(request, channel));
  await server.start();
  limitConnections(server, MAX_CONNECTIONS, warn);
  const timer = setInterval(() => {
    access.expelRefused(server);
    const sessions = server.engine.getSessions().filter(({ status }) => status === "active").length;
    gateway("report", { sessions, counters: { refusals: refusals.count, writes } });
  }, REVIEW_EVERY_MS);
  return {
    update(readings, devices): void {
      if (devices !== undefined) nodes.arrange(devices);
      nodes.update(readings);
    },
    setUsers: (users) => access.setUsers(users, server),
    async stop(): Promise<void> {
      clearInterval(timer);
      await nodes.writesFinished();
      await server.shutdown(0);
    },
  };
}

async function optionsFor({ settings, instance, identity }: ServerStart): Promise<OPCUAServerOptions> {
  const names = settings.directHostnames ?? namesOfListener(settings.listen.hostname);
  const [hostname, ...alternateHostname] = names.map((name) => name.includes(":") ? `[${name}]` : name);
  const product = { productUri: "urn:sluice", productName: "Sluice", manufacturerName: "Sluice" };
  return {
    host: settings.listen.hostname,
    port: settings.listen.port,
    hostname,
    alternateHostname,
    advertisedEndpoints: settings.forwards.map((endpoint) => `opc.tcp://${formatEndpoint(endpoint)}`),
    // Clients compare it with the endpoint's, which has the chain.
    sendCertificateChainInCreateSession: true,
    registerServerMethod: RegisterServerMethod.HIDDEN,
    nodesets: [{ name: "standard", source: await Deno.readFile(NODESET_FILE) }],
    serverInfo: {
      // Clients refuse a server whose URI is not that of its certificate.
      applicationUri: identity.own.applicationUri ?? instance.applicationUri ?? instance.defaultUri,
      applicationName: { text: instance.applicationName },
      productUri: product.productUri,
    },
    buildInfo: { ...product, softwareVersion: VERSION },
    certificateKeyPairProvider: new PairInMemory(identity),
    securityPolicies: settings.securityPolicies.map((policy) => SecurityPolicy[policy]),
    securityModes: [...new Set(settings.securityModes)].map((mode) => MessageSecurityMode[mode]),
    // Never reached: `limitConnections` comes first.
    maxConnectionsPerEndpoint: 32 * MAX_CONNECTIONS,
    transportSettings: { adjustTransportLimits },
    serverCapabilities: {
      // A client that asks for a sampling interval of 0 then gets every change.
      minSupportedSampleRate: 0,
      maxSessions: MAX_SESSIONS,
      maxSubscriptions: 100,
      maxMonitoredItems: 50_000,
      maxMonitoredItemsPerSubscription: 50_000,
      maxMonitoredItemsQueueSize: 1000,
      operationLimits: { maxNodesPerWrite: 100 },
    },
  };
}

type TransportLimits = Record<"receiveBufferSize" | "sendBufferSize" | "maxMessageSize" | "maxChunkCount", number>;

function adjustTransportLimits(hello: TransportLimits): TransportLimits {
  const chunkBytes = (wanted: number): number => Math.min(Math.max(wanted, 8192), 65_536);
  const atMost = (wanted: number, limit: number): number => Math.min(wanted || limit, limit);
  return {
    receiveBufferSize: chunkBytes(hello.sendBufferSize),
    sendBufferSize: chunkBytes(hello.receiveBufferSize),
    maxMessageSize: atMost(hello.maxMessageSize, MAX_MESSAGE_BYTES),
    maxChunkCount: atMost(hello.maxChunkCount, MAX_MESSAGE_BYTES / 8192),
  };
}

/** The library's endpoints read the pair from disk unless its provider is of this class. */
class PairInMemory extends ResolvedCertificateKeyPairProvider implements ICertificateKeyPairProvider {
  readonly #chain: Buffer[];

  constructor({ own, keyPem }: OwnCredentials) {
    super("<in-memory>", "<in-memory>", { hidden: keyPem });
    this.#chain = readBlocks(Buffer.from(own.pem)).map(({ der }) => der);
  }

  override getCertificateChain(): Buffer[] {
    return this.#chain;
  }
}

// The library asks DNS for this machine's full name, which Sluice does not use, and waits if there is no network.
async function withoutNameLookups(work: () => Promise<void>): Promise<void> {
  const { lookup } = dns;
  const refuse = (_name: string, _options: object, done: (error: Error) => void): void => done(new Error("unused"));
  Object.assign(dns, { lookup: refuse });
  try {
    await work();
  } finally {
    Object.assign(dns, { lookup });
  }
}
