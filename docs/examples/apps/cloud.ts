// Publishes every line from a serial port, and writes to it what the broker forwards.

import type { App } from "sluice";

export const settings = {
  port: { type: "port" },
  topic: { type: "string", default: "data" },
  metric: { type: "string", default: "message" },
  qos: { type: "integer", min: 0, max: 2, default: 1 },
  retain: { type: "boolean", default: false },
  forwardTopic: { type: "string", default: "forward" },
  forwardMetric: { type: "string", default: "message" },
} as const;

export default async function (app: App<typeof settings>): Promise<void> {
  const { topic, metric, qos, retain, forwardTopic, forwardMetric } = app.settings;
  const port = await app.openPort(app.settings.port);

  await app.onControl(forwardTopic, async ({ metrics }) => {
    if (!(forwardMetric in metrics)) return console.warn(`the message has no metric ${forwardMetric}`);
    await port.write(`${metrics[forwardMetric]}\r\n`).catch((error) => console.warn(`not sent: ${error.message}`));
  });
  await app.onUplink("lost", ({ reason }) => console.log(`lines will wait on disk: ${reason}`));
  console.log(`bridging ${app.settings.port}`);

  for await (const line of port.lines({ onDamage: ({ reason }) => console.warn(reason) })) {
    await app.publish(topic, { metrics: { [metric]: line } }, { qos, retain });
  }
}
