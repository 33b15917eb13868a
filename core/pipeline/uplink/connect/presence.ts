// A retained will stays at the broker until something takes its place. `will.onConnect` is that message.

import { epochNowMs } from "../../../base/clock.ts";
import { expandTokens, type Identity } from "../../publish/topic.ts";
import type { Connection } from "../mqtt/connection.ts";
import type { Will } from "../settings.ts";

export function announcePresence(connection: Connection, will: Will | undefined, identity: Identity): void {
  if (will?.onConnect === undefined) return;
  const payload = will.onConnect.replaceAll("{time}", new Date(epochNowMs()).toISOString());
  publishOnWillTopic(connection, { ...will, payload }, identity);
}

/** A broker sends no will after an orderly disconnection, so the gateway sends it itself. */
export function announceAbsence(connection: Connection, will: Will | undefined, identity: Identity): void {
  if (will?.onConnect !== undefined) publishOnWillTopic(connection, will, identity);
}

function publishOnWillTopic(connection: Connection, { topic, payload, qos, retain }: Will, identity: Identity): void {
  connection.publishOnce({ topic: expandTokens(topic, identity), payload, qos: qos === 0 ? 0 : 1, retain });
}
