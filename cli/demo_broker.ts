import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { Aedes } from "aedes";

export interface DemoBroker {
  port: number;
  close(): Promise<void>;
}

/** An MQTT broker on a free loopback port. `arrived` gets what clients publish, but for control messages. */
export async function startDemoBroker(arrived: (topic: string, payload: string) => void): Promise<DemoBroker> {
  const broker = await Aedes.createBroker();
  broker.on("publish", ({ topic, payload }, client) => {
    if (client && !topic.startsWith("$")) arrived(topic, payload.toString());
  });
  const server = createServer({ noDelay: true }, (socket) => broker.handle(socket)).listen(0, "127.0.0.1");
  await once(server, "listening");
  return {
    port: (server.address() as AddressInfo).port,
    close: () => new Promise((resolve) => broker.close(() => server.close(() => resolve()))),
  };
}
