import type { MessagingSettings } from "../../pipeline/publish/messaging.ts";
import type { Connection } from "../../pipeline/uplink/mqtt/connection.ts";
import type { RetainedTopics } from "./retained_topics.ts";
import type { PlainTopics } from "./topics.ts";

/** What the parts of the plain dialect share on one connection. */
export interface BrokerView {
  readonly broker: string;
  readonly connection: Connection;
  readonly settings: MessagingSettings;
  readonly topics: PlainTopics;
  readonly retained: RetainedTopics;
}

/** It is not sent again if the connection ends, since the next one says anew how things are. */
export function publishRetained({ connection }: BrokerView, topic: string, payload: string): void {
  connection.publishOnce({ topic, payload, qos: 0, retain: true });
}
