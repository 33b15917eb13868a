import type { Log } from "../core/base/log.ts";
import { type LinkAddress, linkLabel } from "../core/pipeline/link/address.ts";
import { Link } from "../core/pipeline/link/link.ts";
import type { OpenTransport } from "../core/pipeline/link/transport.ts";

/** One link, not yet started, for each distinct address. The keys are their labels. */
export async function createLinks(addresses: readonly LinkAddress[], log: Log): Promise<Map<string, Link>> {
  const links = new Map<string, Link>();
  for (const address of addresses) {
    const label = linkLabel(address);
    if (!links.has(label)) links.set(label, new Link(address, await loadTransport(address), log));
  }
  return links;
}

async function loadTransport(address: LinkAddress): Promise<OpenTransport> {
  if (address.kind === "interface") return await address.loadTransport();
  if (address.kind === "socket") {
    const { bindUdp } = await import("./net/bound_udp.ts");
    return (events) => bindUdp(address.endpoint, events);
  }
  if (address.kind === "host" && address.transport === "udp") {
    const { openUdp } = await import("./net/udp.ts");
    return (events) => openUdp(address.endpoint, events);
  }
  if (address.kind === "host") {
    const { openTcp } = await import("./net/tcp.ts");
    return (events) => openTcp(address.endpoint, events);
  }
  const { serialOpener } = await import("./serial/opener.ts");
  return serialOpener(() => address.serial, linkLabel(address));
}
