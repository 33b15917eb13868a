import { type LinkAddress, linkLabel } from "../core/link/address.ts";
import { Link, type OpenTransport } from "../core/link/link.ts";
import type { Log } from "../core/log.ts";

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
  if (address.kind === "host" && address.transport === "udp") {
    const { openUdp } = await import("./udp/transport.ts");
    return (events) => openUdp(address.endpoint, events);
  }
  if (address.kind === "host") {
    const { openTcp } = await import("./tcp/transport.ts");
    return (events) => openTcp(address.endpoint, events);
  }
  const { serialOpener } = await import("./serial/opener.ts");
  return serialOpener(() => address.serial, linkLabel(address));
}
