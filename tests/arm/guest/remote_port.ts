// An app that lets the test work a serial port from outside: calls arrive on remote/call, and answers go to
// remote/answer.

import type { App } from "sluice";

const O_RDWR_NOCTTY_NONBLOCK = 0x902;
const TIOCMBIS = 0x5416n;
const TIOCMBIC = 0x5417n;
const TIOCM_LOOP = 0x8000;

const libc = Deno.dlopen("libc.so.6", {
  open: { parameters: ["buffer", "i32"], result: "i32" },
  ioctl: { parameters: ["i32", "usize", "buffer"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
}).symbols;

/** Has a closed port's UART feed its outputs to its inputs, as a loopback plug would. */
function setLoopback(path: string, isOn: boolean): void {
  const fd = libc.open(new TextEncoder().encode(`${path}\0`), O_RDWR_NOCTTY_NONBLOCK);
  const result = libc.ioctl(fd, isOn ? TIOCMBIS : TIOCMBIC, Uint32Array.of(TIOCM_LOOP));
  libc.close(fd);
  if (result < 0) throw new Error(`Cannot set the loopback of ${path}.`);
}

export default async function (app: App): Promise<void> {
  let port;
  const calls = {
    setLoopback,
    listPorts: () => app.listPorts(),
    open: async (name, options) => void (port = await app.openPort(name, options)),
    writeHex: (hex) => port.write(Uint8Array.fromHex(hex)),
    async readHex(lengthBytes) {
      let hex = "";
      for await (const bytes of port.readable.values({ preventCancel: true })) {
        if ((hex += bytes.toHex()).length >= 2 * lengthBytes) return hex;
      }
    },
  };
  await app.subscribe("remote/call", async ({ payload }) => {
    const { id, method, args } = JSON.parse(new TextDecoder().decode(payload));
    const answer = await Promise.try(() => method in calls ? calls[method](...args) : port[method](...args)).then(
      (result) => ({ id, result }),
      ({ kind, message }) => ({ id, error: { kind, message } }),
    );
    await app.publishRaw("remote/answer", JSON.stringify(answer));
  }, { qos: 1 });
}
