import { Buffer } from "node:buffer";
import { dirname } from "node:path";
import { RingBuffer } from "../../core/pipeline/link/ring_buffer.ts";
import { servePty } from "../../transports/serial/pty_device.ts";
import { until } from "./basics.ts";

export const latin1 = (text: string) => new Uint8Array(Buffer.from(text, "latin1"));
export const nmea = (content: string) =>
  `$${content}*${latin1(content).reduce((sum, byte) => sum ^ byte).toString(16).toUpperCase().padStart(2, "0")}\r\n`;

/** A device on a pty, behind a link that exists only while it is plugged in. Its text is one character a byte. */
export function plugIn(path: string) {
  const ring = new RingBuffer();
  const pty = servePty(ring, () => {
    device.heard += Buffer.from(ring.copyTo(new Uint8Array(ring.length), 0)).toString("latin1");
    ring.clear();
  });
  Deno.mkdirSync(dirname(path), { recursive: true });
  Deno.symlinkSync(pty.path, path);
  const plug = new DisposableStack();
  plug.defer(pty.close);
  plug.defer(() => Deno.removeSync(path));
  const device = {
    path,
    heard: "",
    /** Returns how many bytes the kernel took. */
    offer(bytes) {
      try {
        return pty.write(bytes);
      } catch (error) {
        if (error.errno === 11) return 0;
        throw error;
      }
    },
    async say(text: string) {
      let bytes = latin1(text);
      await until("room", () => {
        for (let count; bytes.length > 0 && (count = device.offer(bytes)) > 0;) bytes = bytes.subarray(count);
        return bytes.length === 0;
      });
    },
    hears: (text: string) => until(JSON.stringify(text.slice(0, 40)), () => device.heard.endsWith(text)),
    unplug: () => plug.dispose(),
    [Symbol.dispose]: () => plug.dispose(),
  };
  return device;
}

/** The same as a USB adapter, with what the kernel and udev would show of it below `root`. */
export function plugInAdapter(root: string, name: string, { socket, serial }) {
  const adapter = `${root}/sys/devices/pci0/usb1/${socket}`;
  const port = `${adapter}/${socket}:1.0/${name}`;
  const byId = `${root}/dev/serial/by-id/usb-Acme_${serial}-if00-port0`;
  const entry = `${root}/sys/class/tty/${name}`;
  for (const directory of [port, entry, dirname(byId)]) Deno.mkdirSync(directory, { recursive: true });
  for (const [key, value] of Object.entries({ idVendor: "0403", idProduct: "6001", product: "Acme\x1b[2J", serial })) {
    Deno.writeTextFileSync(`${adapter}/${key}`, `${value}\n`);
  }
  Deno.symlinkSync("../../../bus/usb-serial/drivers/ftdi_sio", `${port}/driver`);
  Deno.symlinkSync(port, `${entry}/device`);
  Deno.symlinkSync(`../../${name}`, byId);
  const device = plugIn(`${root}/dev/${name}`);
  const plug = new DisposableStack();
  plug.use({ [Symbol.dispose]: device.unplug });
  plug.defer(() => [adapter, entry, byId].forEach((path) => Deno.removeSync(path, { recursive: true })));
  return Object.assign(device, { byId, unplug: () => plug.dispose(), [Symbol.dispose]: () => plug.dispose() });
}
