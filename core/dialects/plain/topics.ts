import type { Gateway } from "../../gateway/gateway.ts";
import { expandTokens } from "../../pipeline/publish/topic.ts";
import { pointTopic, topicUnder } from "./payload.ts";

// No device or point can have this name.
const STATE_LEVEL = "$state";

/** The topics of the plain encoding, as the broker gets them. */
export class PlainTopics {
  constructor(readonly gateway: Gateway) {}

  get gatewayState(): string {
    const { account, id } = this.gateway.identity;
    return `${account}/${id}/${STATE_LEVEL}`;
  }

  value(device: string, metric: string): string {
    return this.expanded(pointTopic(this.#topicsOf(device), metric));
  }

  event(device: string, subtopic: string): string {
    return this.expanded(topicUnder(this.#topicsOf(device), subtopic));
  }

  availability(device: string, point: string): string {
    return `${this.value(device, point)}/${STATE_LEVEL}`;
  }

  command(device: string, point: string): string {
    return `${this.value(device, point)}/set`;
  }

  expanded(topic: string): string {
    return expandTokens(topic, this.gateway.identity);
  }

  #topicsOf(device: string): (subtopic: string) => string {
    return (subtopic) => this.gateway.publisher.shaper.topicOf(device, subtopic);
  }
}
