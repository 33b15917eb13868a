// An account's gateways as the broker retains them. Anything that may publish there can have written it, so every field
// is checked, and none is acted on.

import * as v from "valibot";
import { attempt } from "../../core/base/attempt.ts";
import { Backoff } from "../../core/base/backoff.ts";
import { messageOf } from "../../core/base/errors.ts";
import { sleep } from "../../core/base/timing.ts";
import type { FleetClient } from "../../core/fleet/client.ts";
import { type Order, rolloutFor } from "../../core/fleet/order.ts";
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
/** Of signs of life that may be missing, before a gateway that no will has reported counts as offline. */
const MISSED_SIGNS = 3;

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

export class Overview {
  /** Is called with the id of a gateway whose view may have changed, or with none if all may have. */
  onChange: (id?: string) => void = () => {};
  readonly #states = new Map<string, Partial<FleetState> & Pick<FleetState, "online" | "problems">>();
  readonly #seen = new Map<string, LastSeen>();
  readonly #orders = { push: new Map<string, Order>(), upgrade: new Map<string, Order>() };

  constructor(readonly account: string) {}

  /** Resolves once what is retained has come. Changes go on arriving. With `id`, it has only that gateway. */
  async read(client: FleetClient, id = "+"): Promise<this> {
    const { account } = this;
    const follow = <Value>(
      filter: string,
      map: Map<string, Value>,
      schema: v.GenericSchema,
      isOfGateway: boolean,
    ): Promise<void> =>
      client.subscribeWithRetained(filter, ({ topic, payload }) => {
        const [before, after = ""] = filter.split("+");
        // RabbitMQ gives a dot in a name back as a slash.
        const name = before === filter ? id : topic.slice(before.length, -after.length).replaceAll("/", ".");
        const line = payload.length > MAX_MESSAGE_BYTES ? "" : new TextDecoder().decode(payload);
        const { success, output } = v.safeParse(schema, attempt(() => JSON.parse(line.slice(line.indexOf("{")))));
        if (!success) map.delete(name);
        else if (map.size < MAX_GATEWAYS || map.has(name)) map.set(name, output as Value);
        this.onChange(isOfGateway ? name : undefined);
      });
    await Promise.all([
      follow(gatewayTopic(account, id, "state"), this.#states, STATE, true),
      follow(gatewayTopic(account, id, "seen"), this.#seen, SEEN, true),
      ...ORDER_KINDS.map((kind) => follow(orderTopic({ account, group: "+" }, kind), this.#orders[kind], ORDER, false)),
    ]);
    return this;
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
    return Array.from(this.#states.keys(), (id) => this.view(id)!)
      .filter((view) => group === undefined || view.group === group)
      .sort((a, b) => rankOf(a) - rankOf(b) || compare(a.id, b.id));
  }
}

function isPending(order: Order | undefined, id: string, progress: FleetState[OrderKind]): boolean {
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
