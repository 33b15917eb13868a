import { isCommUri } from "../../core/pipeline/link/comm_uri.ts";
import type { Port, SerialOptions } from "./port.ts";

export { SerialError } from "../../core/pipeline/link/serial_error.ts";
export { onSerialEvent, type SerialEvent } from "./events.ts";
export { listPorts } from "./holders.ts";
export type { Port as SerialPort, SerialOptions };

/**
 * Opens a port for this program alone, by its path, its USB socket or a comm: URI. Rejects with a SerialError.
 *
 * ```ts
 * import { openPort } from "sluice";
 *
 * await using port = await openPort("/dev/ttyUSB0", { baud: 9600 });
 * for await (const line of port.lines()) await port.write(`${line}\r\n`);
 * ```
 */
export async function openPort(name: string, options: SerialOptions = {}): Promise<Port> {
  // Only this needs FFI.
  const { LinkedPort, readPortOptions } = await import("./linked_port.ts");
  const baud = options.baud ?? (isCommUri(name) ? undefined : "auto");
  const port = new LinkedPort(readPortOptions({ ...options, baud, path: name }), {});
  await port.opened.catch(async (error) => {
    await port.close();
    throw error;
  });
  return port;
}
