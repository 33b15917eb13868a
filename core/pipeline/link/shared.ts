import type { Link } from "./link.ts";

const sharedByLink = new WeakMap<Link, Map<unknown, unknown>>();

/**
 * The one object of a kind that all the devices on a link share, such as the protocol's master. It is made at the first
 * call and lives as long as the link, so it outlasts a device that is restarted. `kind` is usually its class.
 */
export function sharedOn<Shared>(link: Link, kind: unknown, create: () => Shared): Shared {
  const shared = sharedByLink.get(link) ?? sharedByLink.set(link, new Map()).get(link)!;
  if (!shared.has(kind)) shared.set(kind, create());
  return shared.get(kind) as Shared;
}
