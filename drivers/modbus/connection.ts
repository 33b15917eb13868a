import type { LinkAddress } from "../../core/pipeline/link/address.ts";
import { createLinks } from "../../transports/links.ts";
import { Bus, type BusSettings } from "./bus.ts";
import { TransactionError } from "./unit.ts";

/** A bus of the caller's own, outside a gateway, which `bus.link.stop()` closes. Throws if the first attempt fails. */
export async function openBus(address: LinkAddress, settings: BusSettings): Promise<Bus> {
  const settled = Promise.withResolvers<void>();
  // A link logs when it comes up or goes down, and at no other time.
  const [link] = (await createLinks([address], () => settled.resolve())).values();
  const bus = Bus.on(link, settings);
  await settled.promise;
  if (link.condition.state === "up") return bus;
  link.stop();
  throw new TransactionError({
    kind: "notSent",
    reason: `${address.kind} ${address.name}: ${link.condition.report().reason}`,
  });
}
