// A client that has gone without a word keeps its session and subscriptions, in case it comes back. When a limit is
// reached they make way for one that is here.

import type { Server, Socket } from "node:net";
import {
  CreateMonitoredItemsRequest,
  CreateSessionRequest,
  CreateSubscriptionRequest,
  MessageSecurityMode,
} from "node-opcua-client";
import type { OPCUAServer, ServerEngine, ServerSession, Subscription } from "node-opcua-server";

// A pulled cable closes no connection. Clients that are there speak every few seconds.
const SILENT_MS = 60_000;

export function reclaimWhenFull(server: OPCUAServer, allowsNoSecurity: boolean, warn: (message: string) => void): void {
  server.on("request", (request, channel) => {
    const { engine } = server;
    const asker = engine.getSession(request.requestHeader.authenticationToken);
    // Only a client that has been let in can push another out.
    const isNewcomer = request instanceof CreateSessionRequest;
    const mayHaveSession = allowsNoSecurity || channel.securityMode !== MessageSecurityMode.None;
    if (isNewcomer ? !mayHaveSession : asker?.channel !== channel) return;
    for (let lacking; (lacking = lackingFor(request, engine)) !== undefined;) {
      if (!reclaimOne(engine, asker, isNewcomer)) return warn(`refused a client: all ${lacking} are in use.`);
      warn(`all ${lacking} were taken, so those of a client that has gone were closed.`);
    }
  });
}

/** Once it listens. The library's own limit waits for a silent peer to agree to the close, and refuses others meanwhile. */
export function limitConnections(
  { endpoints: [endpoint] }: OPCUAServer,
  maxOpen: number,
  warn: (message: string) => void,
): void {
  const open = new Set<Socket>();
  (endpoint["_server"] as Server).on("connection", (newcomer) => {
    open.add(newcomer.once("close", () => open.delete(newcomer)));
    if (open.size <= maxOpen) return;
    const busy = endpoint.getChannels().filter(({ hasActivatedSession }) => hasActivatedSession);
    // There are fewer sessions than connections, so there is one.
    const oldest = open.values().find(({ remoteAddress, remotePort }) =>
      !busy.some((channel) => channel.remoteAddress === remoteAddress && channel.remotePort === remotePort)
    )!;
    open.delete(oldest);
    oldest.destroy();
    warn(`all ${maxOpen} connections were taken, so the oldest without a session was closed.`);
  });
}

function lackingFor(request: unknown, engine: ServerEngine): string | undefined {
  const { maxSessions, maxSubscriptions, maxMonitoredItems } = engine.serverCapabilities;
  if (request instanceof CreateSessionRequest) {
    // The library itself gives up a session that was never activated.
    const isFull = engine.currentSessionCount >= maxSessions && engine.getOldestInactiveSession() === null;
    return isFull ? `${maxSessions} sessions` : undefined;
  }
  if (request instanceof CreateSubscriptionRequest) {
    return subscriptionsOf(engine).length >= maxSubscriptions ? `${maxSubscriptions} subscriptions` : undefined;
  }
  if (!(request instanceof CreateMonitoredItemsRequest)) return undefined;
  const items = subscriptionsOf(engine).reduce((sum, { monitoredItemCount }) => sum + monitoredItemCount, 0);
  const isFull = items + (request.itemsToCreate?.length ?? 0) > maxMonitoredItems;
  return isFull ? `${maxMonitoredItems} monitored items` : undefined;
}

/** Returns whether there was anything. */
function reclaimOne(engine: ServerEngine, asker: ServerSession | null, isForSession: boolean): boolean {
  const [orphan] = isForSession ? [] : orphansOf(engine);
  if (orphan !== undefined) return engine.deleteOrphanSubscription(orphan).isGood();
  const [gone] = engine.getSessions()
    .filter((it) => it !== asker && (!it.channel || it.channel.aborted || it.clientLastContactTime > SILENT_MS))
    .sort((a, b) => b.clientLastContactTime - a.clientLastContactTime);
  if (gone !== undefined) engine.closeSession(gone.authenticationToken, true, "Forcing");
  return gone !== undefined;
}

function subscriptionsOf(engine: ServerEngine): Subscription[] {
  return [...orphansOf(engine), ...engine.getSessions().flatMap(({ publishEngine }) => publishEngine.subscriptions)];
}

/** Those that have outlived their sessions. */
function orphansOf(engine: ServerEngine): Subscription[] {
  return engine["_orphanPublishEngine"]?.subscriptions ?? [];
}
