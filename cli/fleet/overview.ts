// An account's gateways as the broker retains them. Anything that may publish there can have written it, so every field
// is checked, and none is acted on.

import * as v from "valibot";
import { attempt } from "../../core/base/attempt.ts";
import { Backoff } from "../../core/base/backoff.ts";
import { messageOf } from "../../core/base/errors.ts";
import { sleep } from "../../core/base/timing.ts";
import type { FleetClient } from "../../core/fleet/client.ts";
import { type GroupOrder, rolloutFor } from "../../core/fleet/order.ts";
import type { FleetProblem, FleetState, LastSeen } from "../../core/fleet/state.ts";
import { gatewayTopic, ORDER_KINDS, type OrderKind, orderTopic } from "../../core/fleet/topics.ts";
import type { FleetBroker } from "./broker.ts";

export interface GatewayView extends Partial<FleetState> {
  id: string;
  online: boolean;
  problems: FleetProblem[];
  /** When it last gave a sign of life. */
  lastSeen: number | null;
  /** The kinds of order that it has yet to see. */
  pending: OrderKind[];
}

const MAX_GATEWAYS = 100_000;
const MAX_MESSAGE_BYTES = 64 * 1024;
const [USUAL_QUEUE_MESSAGES, MAX_READINGS] = [1000, 4];
/** Of signs of life that may be missing, before a gateway that no will has reported counts as offline. */
const MISSED_SIGNS = 3;

const decoder = new TextDecoder();

const lenient = <Value>(schema: v.GenericSchema<unknown, Value>): v.GenericSchema<unknown, Value | undefined> =>
  v.fallback(v.optional(schema), undefined);
const [text, count] = [lenient(v.string()), lenient(v.pipe(v.number(), v.finite()))];
const time = v.fallback(v.nullable(v.pipe(v.number(), v.minValue(0), v.maxValue(8e15))), null);
const problems = v.fallback(
  v.array(v.union([
    v.object({ part: v.fallback(v.string(), ""), message: v.string(), since: time }),
    v.pipe(
      v.unknown(),
      v.transform((other) => ({
        part: "",
        message: typeof other === "string" ? other : JSON.stringify(other),
        since: null,
      })),
    ),
  ])),
  [],
);
const progress = lenient(
  v.object({
    serial: v.number(),
    name: v.string(),
    state: v.string(),
    isUndo: lenient(v.boolean()),
    reason: text,
    bytes: count,
    totalBytes: count,
  }),
);
const STATE = v.looseObject({
  online: v.boolean(),
  since: time,
  ...v.entriesFromList(["group", "version", "target", "configVersion", "keyId", "session", "stateOrigin"], text),
  ...v.entriesFromList(["backlog", "alarms"], count),
  ...v.entriesFromList(ORDER_KINDS, progress),
  problems,
});
const SEEN = v.object({ sentOn: time, nextInMs: v.number(), backlog: count, alarms: count, problems });
const ORDER = v.looseObject({
  rollouts: v.array(v.looseObject({ serial: v.number(), name: v.string(), only: v.optional(v.array(v.string())) })),
  takenBack: v.array(v.string()),
});

/** Messages of one kind, by the name in their topic. Each is read only when it is wanted, so that the broker is kept up with. */
class Retained<Value> {
  readonly #messages = new Map<string, Uint8Array | { value: Value | undefined }>();

  constructor(readonly schema: v.GenericSchema) {}

  names(): Iterable<string> {
    return this.#messages.keys();
  }

  set(name: string, payload: Uint8Array): void {
    if (payload.length === 0 || payload.length > MAX_MESSAGE_BYTES) this.#messages.delete(name);
    else if (this.#messages.size < MAX_GATEWAYS || this.#messages.has(name)) this.#messages.set(name, payload);
  }

  get(name: string): Value | undefined {
    const message = this.#messages.get(name);
    if (!(message instanceof Uint8Array)) return message?.value;
    const text = decoder.decode(message);
    // An order has its signature first.
    const { success, output } = v.safeParse(this.schema, attempt(() => JSON.parse(text.slice(text.indexOf("{")))));
    const value = success ? output as Value : undefined;
    this.#messages.set(name, { value });
    return value;
  }
}

export class Overview {
  onChange: () => void = () => {};
  readonly #states = new Retained<Partial<FleetState> & Pick<FleetState, "online" | "problems">>(STATE);
  readonly #seen = new Retained<LastSeen>(SEEN);
  readonly #orders = { push: new Retained<GroupOrder>(ORDER), upgrade: new Retained<GroupOrder>(ORDER) };

  constructor(readonly account: string) {}

  /** Resolves once what is retained has come. Changes go on arriving. With `id`, it has only that gateway. */
  async read(client: FleetClient, id = "+"): Promise<this> {
    const { account } = this;
    const readStates = (): Promise<number> =>
      this.#follow(client, gatewayTopic(account, id, "state"), this.#states, id);
    const counts = [(await Promise.all([this.readOrders(client), readStates()]))[1]];
    // A broker drops what does not fit in its queue, and does not say so. Only a different count shows that.
    while (counts[0] >= USUAL_QUEUE_MESSAGES && counts.length < MAX_READINGS && counts.at(-1) !== counts.at(-2)) {
      counts.push(await readStates());
    }
    if (counts.length > 1 && counts.at(-1) !== counts.at(-2)) {
      console.error(
        "Warning: the broker drops states, so gateways may be missing. On Mosquitto, set max_queued_messages 0.",
      );
    }
    await this.#follow(client, gatewayTopic(account, id, "seen"), this.#seen, id);
    return this;
  }

  /** Once this resolves, the views are by the orders that the broker has now. */
  async readOrders(client: FleetClient): Promise<void> {
    const groups = { account: this.account, group: "+" };
    await Promise.all(ORDER_KINDS.map((kind) => this.#follow(client, orderTopic(groups, kind), this.#orders[kind])));
  }

  /** `name` is for a filter that has no wildcard. */
  #follow(client: FleetClient, filter: string, retained: Retained<unknown>, name = ""): Promise<number> {
    const [before, after = ""] = filter.split("+");
    return client.subscribeWithRetained(filter, ({ topic, payload }) => {
      retained.set(before === filter ? name : topic.slice(before.length, -after.length), payload);
      this.onChange();
    });
  }

  /** Reads again from any of the broker's addresses whenever the connection ends, until the signal aborts. */
  async follow(client: FleetClient, broker: FleetBroker, signal: AbortSignal): Promise<void> {
    const backoff = new Backoff(500, 10_000);
    signal.addEventListener("abort", () => client.close());
    for (let lost = await client.ended; !signal.aborted; lost = await client.ended) {
      console.error(`${lost.message}. What is shown is out of date until that is over.`);
      try {
        await sleep(backoff.nextDelayMs(), signal);
        client = await broker.connect();
        if (signal.aborted) return await client.close();
        await this.read(client);
        console.error(`Connected to ${client.broker}.`);
        backoff.reset();
      } catch (error) {
        client.drop(messageOf(error));
      }
    }
  }

  hasOrder(kind: OrderKind, group: string): boolean {
    return this.#orders[kind].get(group) !== undefined;
  }

  view(id: string): GatewayView | undefined {
    const [state, seen] = [this.#states.get(id), this.#seen.get(id)];
    if (state === undefined) return undefined;
    const lastSeen = seen?.sentOn ?? null;
    const isSilent = lastSeen !== null && Date.now() - lastSeen > MISSED_SIGNS * seen!.nextInMs;
    const pending = ORDER_KINDS.filter((kind) => isPending(this.#orders[kind].get(state.group ?? ""), id, state[kind]));
    if (state.online && !isSilent) return { ...state, id, lastSeen, pending };
    const { backlog = state.backlog, alarms = state.alarms, problems = state.problems } = seen ?? {};
    const since = state.online ? null : state.since;
    return { ...state, id, online: false, since, backlog, alarms, problems, lastSeen, pending };
  }

  /** The unwell are first. */
  views(group?: string): GatewayView[] {
    const rankOf = ({ online, problems, pending }: GatewayView): number =>
      problems.length > 0 ? Number(!online) : !online ? 2 : pending.length > 0 ? 3 : 4;
    const { compare } = new Intl.Collator("en", { numeric: true });
    return [...this.#states.names()].flatMap((id) => this.view(id) ?? [])
      .filter((view) => group === undefined || view.group === group)
      .sort((a, b) => rankOf(a) - rankOf(b) || compare(a.id, b.id));
  }
}

function isPending(order: GroupOrder | undefined, id: string, progress: FleetState[OrderKind]): boolean {
  if (order === undefined) return false;
  const wanted = rolloutFor(order, id);
  if (progress !== undefined && order.takenBack.includes(progress.name) && progress.name !== wanted?.name) {
    if (progress.state !== "takenBack" && !progress.isUndo) return true;
    if (progress.state !== "takenBack" && (progress.state !== "failed" || (wanted?.serial ?? 0) < progress.serial)) {
      return false;
    }
  }
  return wanted !== undefined && wanted.serial !== progress?.serial;
}
