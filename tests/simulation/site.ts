// One run: a gateway on its machine, and all that the features have set up around it.

import { seededDraws } from "../support/random.ts";
import { TRUE_START_MS } from "./machine/clock.ts";
import { CONFIG_FILE, Machine } from "./machine/machine.ts";

/** Things happen between these times. Before them, counters show their pace. */
export const [FIRST_HAPPENING_MS, LAST_HAPPENING_MS] = [12_000, 75_000];
const MAX_SETTLING_MS = 1_200_000;
// This is longer than any window, batch, period or delay that is drawn.
const STEADY_MS = 35_000;

export class Site {
  readonly draw;
  readonly machine = undefined;
  /** The configuration at the first start. Features add to it. */
  readonly config = { gateway: { account: "a", id: "g" }, mqtt: {}, store: {}, devices: {} };
  /** What has happened and what the gateway has logged, as `{ atMs, text }`. */
  readonly story = [];
  /** Each gets the subject and the message of each line of the gateway's log. */
  readonly logListeners = [];
  /** Patterns of the problems that may be listed in the end, because what has happened calls for them. */
  readonly lastingProblems = [];
  /** Once this is true, no device changes its values any more. */
  isSteady = false;
  /** Each is called when another box has taken the place of this one, before that starts. It may go on. */
  readonly newBoxListeners = [];
  #happenings = [];
  #stories = [];
  #edits = [];
  #calmings = [];
  #rules = [];
  #periods = [];

  constructor(readonly seed) {
    this.draw = seededDraws(seed);
    this.machine = new Machine(seed, (level, subject, message) => {
      this.story.push({ atMs: this.nowMs, text: `    ${level} ${subject}: ${message}` });
      for (const listener of this.logListeners) listener(subject, message);
    });
  }

  get nowMs() {
    return this.machine.loop.nowMs;
  }

  /** The running gateway, if there is one. */
  get running() {
    return this.machine.process.running;
  }

  /** Whether the store holds no more than is always on its way while devices are polled. */
  get isDrained() {
    const { messages, setAside } = this.running.gateway.status().store;
    return setAside === 0 && messages <= (this.config.mqtt.batch === undefined ? 8 : 60);
  }

  sleep = (delayMs) => this.machine.loop.sleep(delayMs);
  note = (text) => void this.story.push({ atMs: this.nowMs, text });
  /** An epoch time as a time since the start of the run. */
  sinceStart = (epochMs) => epochMs - TRUE_START_MS;

  /** Offers something that may happen, any number of times. It may go on while other things happen. */
  may(happen, weight = 1) {
    this.#happenings.push({ happen, weight });
  }

  /** Adds something that happens once, after those that were added before it, while other things happen. */
  will(happen) {
    this.#stories.push(happen);
  }

  /** Offers a change to the configuration. `change` alters the one that it gets, or returns another. */
  mayEdit(name, change, { isTakenBack = false } = {}) {
    this.#edits.push({ name, change, isTakenBack });
  }

  /** One of all that may happen, for a story that chooses its own times. */
  drawHappening = () => this.draw.pick(this.#happenings.flatMap((kind) => Array(kind.weight).fill(kind))).happen;

  async calm() {
    for (const { calm } of this.#calmings.toSorted((a, b) => a.isLast - b.isLast)) await calm();
  }

  drawEdit = () => this.draw.pick(this.#edits);

  /** Adds something to be put right once nothing more happens. */
  whenCalm(calm, { isLast = false } = {}) {
    this.#calmings.push({ calm, isLast });
  }

  /** Adds a rule, which is judged at the end. It yields a sentence for each breach. `unless` has kinds of periods. */
  rule(name, breaches, { unless = [] } = {}) {
    this.#rules.push({ name, breaches, unless });
  }

  /** Notes that a period of this kind begins, or has begun, and returns the function that ends it. */
  begin(kind, fromMs = this.nowMs) {
    const period = { kind, fromMs, toMs: Infinity };
    this.#periods.push(period);
    return () => void (period.toMs = Math.min(period.toMs, this.nowMs));
  }

  /** The periods of a kind that overlap the given time. */
  periods(kind, fromMs = 0, toMs = Infinity) {
    return this.#periods.filter((each) => each.kind === kind && each.fromMs <= toMs && each.toMs >= fromMs);
  }

  had(kind, fromMs?, toMs?) {
    return this.periods(kind, fromMs, toMs).length > 0;
  }

  /** Resolves to the first breach of each rule, as `{ rule, breach }`. */
  async play() {
    const { draw, machine } = this;
    machine.disk.write(CONFIG_FILE, JSON.stringify(this.config));
    this.note(`starts with ${JSON.stringify(this.config).slice(0, 3000)}`);
    await machine.start();
    // Most runs leave most kinds out, so that the others meet more often.
    const kinds = this.#happenings.filter(() => draw.chance(0.6)).flatMap((kind) => Array(kind.weight).fill(kind));
    const focusMs = draw.between(FIRST_HAPPENING_MS, LAST_HAPPENING_MS - 15_000);
    const stories = (async () => {
      await this.sleep(draw.between(FIRST_HAPPENING_MS, focusMs + 10_000));
      for (const happen of this.#stories) await happen();
    })();
    await Promise.all(Array.from({ length: kinds.length > 0 ? draw.whole(3, 12) : 0 }, async () => {
      const { happen } = draw.pick(kinds);
      await this.sleep(
        draw.chance(0.5) ? focusMs + draw.between(0, 15_000) : draw.between(FIRST_HAPPENING_MS, LAST_HAPPENING_MS),
      );
      await happen();
    }));
    await stories;
    this.note("all is calm");
    await this.calm();
    await this.sleep(15_000);
    await this.drained();
    this.isSteady = true;
    this.begin("steady");
    await this.sleep(STEADY_MS);
    await this.drained();
    const breaches = [];
    for (const { name, breaches: find, unless } of this.#rules) {
      if (unless.some((kind) => this.had(kind))) continue;
      const { value: breach } = await find().next();
      if (breach !== undefined) breaches.push({ rule: name, breach });
    }
    return breaches;
  }

  /** Waits until the backlog has gone, or for as long as that should ever take. */
  async drained() {
    for (const endMs = this.nowMs + MAX_SETTLING_MS; this.nowMs < endMs; await this.sleep(970)) {
      const { store, uplink, config } = this.running.gateway.status();
      const isWell = store.state === "ok" && uplink.severity === "ok" && config.state !== "trial";
      if (isWell && this.isDrained) return;
    }
  }

  [Symbol.dispose]() {
    this.machine[Symbol.dispose]();
  }
}
