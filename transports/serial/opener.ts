import type { SerialSettings } from "../../core/pipeline/link/serial_settings.ts";
import type { OpenTransport } from "../../core/pipeline/link/transport.ts";
import { realPath } from "./discovery.ts";
import { PortInUse } from "./failures.ts";
import { describeHolder, findHolders } from "./holders.ts";
import { PortLocator } from "./locator.ts";
import { SerialTransport } from "./transport.ts";

/** Opens one port again and again, with the settings of the moment. `owner` is named to others who want it. */
export function serialOpener(settings: () => SerialSettings, owner: string): OpenTransport {
  const locator = new PortLocator(settings().path);
  return (events) => {
    const port = locator.locate();
    try {
      return new SerialTransport(port, settings(), owner, events);
    } catch (error) {
      if (!(error instanceof PortInUse) || error.holder !== undefined) throw error;
    }
    // No lock names the holder, and looking through every process takes too long to do in one go.
    let isWanted = true;
    findHolders([realPath(port.path) ?? port.path]).catch(() => [[]]).then(([holders]) => {
      const failure = new PortInUse(locator.name, holders.map(describeHolder).join(" and ") || undefined);
      if (isWanted) events.lost(failure.message, failure);
    });
    return { write: () => {}, close: () => isWanted = false };
  };
}
