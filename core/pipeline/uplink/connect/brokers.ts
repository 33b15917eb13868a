import type { Publication } from "../../publish/shaper.ts";
import { DialectFallback } from "./dialect_fallback.ts";
import { brokerName } from "../mqtt/broker_url.ts";
import type { ConnectOptions } from "../mqtt/connection_types.ts";
import { MAX_INBOUND_BYTES } from "../mqtt/inbound_packets.ts";
import { type Dial, dialerFor } from "../mqtt/transport.ts";
import { Negotiation } from "./negotiation.ts";
import type { UplinkSettings } from "../settings.ts";
import type { Layers } from "../traffic/allowance.ts";
import { SharedIdWatch } from "./shared_id.ts";

const REACH_TIMEOUT_MS = 15_000;
// Another client with this one's id may have the default delays, whatever this one has.
const MIN_RETURN_MS = 12_000;

/** One of the configured brokers, and what has been learnt about connecting to it. */
export class KnownBroker {
  readonly name: string;
  readonly layers: Layers;
  readonly negotiation: Negotiation;
  readonly sharedId: SharedIdWatch;
  readonly fallback: DialectFallback = new DialectFallback();

  static all(settings: UplinkSettings): Promise<KnownBroker[]> {
    return Promise.all(settings.brokers.map(async (broker, index) => {
      // A WebSocket message may hold several packets.
      const dial = await dialerFor(broker, settings.tls, 4 * MAX_INBOUND_BYTES);
      const login = settings.sas &&
        (await import("../mqtt/sas_token.ts")).sasLogin(settings.sas, broker, settings.clientId);
      return new KnownBroker(settings, index, dial, login ?? (() => broker));
    }));
  }

  constructor(
    readonly settings: UplinkSettings,
    index: number,
    readonly dial: Dial,
    readonly login: () => Pick<ConnectOptions, "username" | "password">,
  ) {
    this.name = brokerName(settings.brokers[index]);
    this.layers = settings.brokers[index];
    this.negotiation = new Negotiation(settings.version);
    this.sharedId = new SharedIdWatch(settings.clientId, Math.max(MIN_RETURN_MS, 1.2 * settings.maxReconnectDelayMs));
  }

  /** The options for an attempt that begins now. */
  options(will: Publication | undefined, isClean: boolean): ConnectOptions {
    const { negotiation } = this;
    const { username, password } = this.login();
    const agreed = {
      version: negotiation.begin(),
      will: will && negotiation.will(will),
      timeoutMs: negotiation.timeoutMs,
    };
    return { ...this.settings, username, password, isClean, ...agreed };
  }

  /**
   * Whether this broker opens a connection. It is sent nothing, so the session on the broker in use is not disturbed.
   */
  isReachable(signal: AbortSignal): Promise<boolean> {
    return new Promise((resolve) => {
      const end = (isOpen: boolean): void => {
        clearTimeout(timer);
        signal.removeEventListener("abort", fail);
        stream.destroy();
        resolve(isOpen);
      };
      const fail = (): void => end(false);
      const stream = this.dial(() => end(true)).on("error", fail);
      const timer = setTimeout(fail, REACH_TIMEOUT_MS);
      signal.addEventListener("abort", fail);
    });
  }
}
