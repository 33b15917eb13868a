// This machine's serial ports, as the admin API is handed them.

import { isNameOf, realPath } from "./discovery.ts";
import { onSerialEvent } from "./events.ts";
import { type ListedPort, listPorts } from "./holders.ts";

export const machinePorts = {
  /** Lists them, each with the name that the configuration gives it. */
  async list(
    configured: Record<string, { device?: string; path?: string }>,
  ): Promise<(ListedPort & { name?: string })[]> {
    return (await listPorts()).map((port) => {
      const isThis = ({ device, path }: { device?: string; path?: string }): boolean =>
        device === undefined ? isNameOf(port, path!) : device === realPath(port.path);
      return { ...port, name: Object.entries(configured).find(([, status]) => isThis(status))?.[0] };
    });
  },
  onEvent: onSerialEvent,
};
