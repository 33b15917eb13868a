// Sends every line from a serial port back to it.

import type { App } from "sluice";

export const settings = {
  port: { type: "port" },
  prefix: { type: "string", default: "" },
} as const;

export default async function (app: App<typeof settings>): Promise<void> {
  const { prefix } = app.settings;
  const port = await app.openPort(app.settings.port);
  console.log(`echoing on ${app.settings.port}`);

  // The loop goes on when the adapter is unplugged and comes back.
  for await (const line of port.lines({ onDamage: ({ reason }) => console.warn(reason) })) {
    await port.write(`${prefix}${line}\r\n`);
  }
}
