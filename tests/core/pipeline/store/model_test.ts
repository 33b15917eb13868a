// The store against a plain list, through random sequences of all that can be done to it.

import assert from "node:assert/strict";
import { capacityOf } from "../../../../core/pipeline/store/capacity.ts";
import { idAt } from "../../../../core/pipeline/store/message.ts";
import { tempDirectory } from "../../../support/basics.ts";
import { seededDraws } from "../../../support/random.ts";
import { ids, message, openOnThisThread, reading } from "./support.ts";

const [RUNS, STEPS] = [12, 150];
const MAX_BYTES = 2 ** 20;
const TOPICS = ["a/1", "a/2", "+d/data"];

class Model {
  /** As `{ id, priority, topic, place }`, where the place is "queue", "flight" or "aside". */
  messages = [];
  droppedIds = [];
  states = new Map();
  flights = new Map();
  nextId = 1;
  counts = { refused: 0, dropped: 0 };

  constructor(readonly settings) {}

  at(...places) {
    return this.messages.filter(({ place }) => places.includes(place))
      .sort((a, b) => a.priority - b.priority || a.id - b.id);
  }

  remove(each, isDropped) {
    this.messages.splice(this.messages.indexOf(each), 1);
    if (isDropped) (this.droppedIds.push(each.id), this.counts.dropped++);
  }

  /** Returns whether the limit has cost a message. */
  evict() {
    const before = this.messages.length;
    while (this.messages.length > this.settings.maxMessages) {
      const queue = this.at("queue").filter(({ priority }) => priority >= 2);
      const victim = this.at("aside")[0] ?? queue.find(({ priority }) => priority === queue.at(-1).priority);
      if (victim === undefined) break;
      this.remove(victim, true);
    }
    return this.messages.length < before;
  }
}

/** Each takes `{ store, model, draw, events }`. */
const STEP_KINDS = {
  async append({ store, model, draw }) {
    const [topic, priority] = [draw.pick(TOPICS), draw.pick([1, 2, 5, 7, 7])];
    const { maxMessages, whenFull } = model.settings;
    const state = [`with/${topic}`, `${model.nextId}`];
    const states = draw.chance(0.3) ? [state] : [];
    const given = { ...topic.startsWith("+") ? reading() : message("text"), topic, priority };
    const adding = store.append(given, draw.pick(["now", "soon", "grouped"]), states);
    let isFull = whenFull === "refuse" && priority >= 2 && model.messages.length >= maxMessages;
    if (isFull) {
      await assert.rejects(adding, { kind: "storeFull" });
      model.counts.refused++;
    } else {
      assert.equal(await adding, model.nextId);
      model.messages.push({ id: model.nextId++, priority, topic, place: "queue" });
      if (states.length > 0) model.states.set(...state);
      isFull = whenFull === "dropOldest" && model.evict();
    }
    const consequence = whenFull === "refuse" ? "new ones are refused" : "the oldest are dropped";
    if (isFull && model.messages.length >= maxMessages) {
      assert.match(
        store.status().reason,
        RegExp(`^${maxMessages} messages are waiting, so ${consequence}.*maxMessages`),
      );
    }
  },

  async take({ store, model }) {
    let taken;
    while ((taken = store.take()) === undefined && store.isReading) await 0;
    const [next] = model.at("queue");
    assert.deepEqual([taken && idAt(taken.position), taken?.topic], [next?.id, next?.topic]);
    if (next === undefined) assert(store.isDrained);
    else Object.assign(next, { place: "flight", taken });
  },

  endFlight({ store, model, draw, events }) {
    const each = draw.pick(model.at("flight"));
    if (each === undefined) return;
    const { position } = each.taken;
    const how = draw.pick(["confirmed", "confirmed", "dropped", "setAside", "setAside", "requeue", "skip", "again"]);
    if (how === "requeue") store.requeue(position);
    else if (how === "skip") (store.skip(position), store.rewind());
    else if (how === "again") return (store.skip(position), store.takeAgain(each.taken));
    else store.remove(position, how, each.packetId);
    if (how === "requeue" || how === "skip") return void (each.place = "queue");
    model.flights.delete(each.packetId);
    each.packetId = undefined;
    if (how === "setAside") each.place = "aside";
    else model.remove(each, how === "dropped");
    // The counts are right before the disk has heard of it.
    const { messages, setAside, state } = store.status();
    assert.deepEqual([messages, setAside], [model.at("queue", "flight").length, model.at("aside").length]);
    if (model.messages.length < 0.85 * model.settings.maxMessages) assert.equal(state, "ok");
    if (how === "dropped") assert(events.includes("gap"));
  },

  async recordFlight({ store, model, draw }) {
    const each = draw.pick(model.at("flight"));
    if (each === undefined) return;
    const bytes = draw.chance(0.5) ? { topic: "t", payload: Uint8Array.of(1), retain: draw.chance(0.5) } : undefined;
    const flight = { positions: [each.taken.position], isReleased: draw.chance(0.5), bytes };
    await store.recordFlight(each.packetId = each.id, flight);
    model.flights.set(each.id, flight);
  },

  async settleSetAside({ store, model, draw, events }) {
    const [fate, source] = [draw.pick(["retry", "drop"]), draw.pick([undefined, ...TOPICS])];
    const maxMessages = draw.pick([1, Infinity]);
    const chosen = model.at("aside").filter(({ topic }) => topic === (source ?? topic)).slice(0, maxMessages);
    assert.equal((await store.settleSetAside(fate, { source, maxMessages })).count, chosen.length);
    for (const each of chosen) fate === "drop" ? model.remove(each, true) : each.place = "queue";
    if (chosen.length > 0) assert(events.includes("gap"));
    assert.equal(events.includes("settled"), source === undefined);
  },

  async saveState({ store, model, draw }) {
    const [key, json] = [draw.pick(["own/a", "own/b", "with/a/1"]), draw.pick(["null", "1", '"long text"'])];
    const saving = store.saveState([key, json], "grouped");
    assert.deepEqual([store.state(key), store.latestState(key)], [
      model.states.get(key),
      json === "null" ? undefined : json,
    ]);
    await saving;
    json === "null" ? model.states.delete(key) : model.states.set(key, json);
  },

  async configure({ store, model, draw }) {
    await store.configure(model.settings = { ...model.settings, maxMessages: draw.pick([4, 8, 30]) });
    if (model.messages.length < model.settings.maxMessages) assert.equal(store.status().state, "ok");
  },

  async restart(run) {
    const { model } = run;
    await run.store.close();
    await assert.rejects(run.store.append(message("late"), "now"), { message: "The gateway is stopping." });
    await assert.rejects(run.store.setAsideSources(1), { message: "The gateway is stopping." });
    await run.open();
    const saved = run.store.takeSavedFlights().map(({ packetId, messages: _, ...flight }) => [packetId, flight]);
    assert.deepEqual(new Map(saved), model.flights);
    for (const each of model.at("queue", "flight")) each.place = model.flights.has(each.id) ? "flight" : "queue";
    model.counts = { refused: 0, dropped: 0 };
  },
};
const WEIGHTS = {
  append: 8,
  take: 6,
  endFlight: 5,
  recordFlight: 1,
  settleSetAside: 1,
  saveState: 2,
  configure: 1,
  restart: 1,
};

async function compare({ store, model }) {
  await store.flush();
  const idsAt = (...places) => model.at(...places).map(({ id }) => id);
  const { messages, inFlight, setAside, refused, dropped, maxMessages, maxBytes, alarm } = store.status();
  assert.deepEqual(
    [messages, inFlight, setAside, { refused, dropped }, maxMessages, maxBytes, alarm, store.nextId],
    [
      ...[["queue", "flight"], ["flight"], ["aside"]].map((places) => model.at(...places).length),
      ...[model.counts, model.settings.maxMessages, MAX_BYTES, null, model.nextId],
    ],
  );
  assert.deepEqual(
    await Promise.all(["unpublished", "in-flight", "set-aside", "dropped"].map((state) => ids(store, state))),
    [idsAt("queue"), idsAt("flight"), idsAt("aside"), model.droppedIds],
  );
  const firstTwo = await store.search({ state: "unpublished", topic: "d/.*", after: 0, limit: 2 });
  assert.deepEqual(
    firstTwo.ids,
    model.at("queue").filter(({ topic }) => topic[0] === "+").slice(0, 2).map(({ id }) => id),
  );
  const exported = (await Array.fromAsync(store.pages())).flat();
  assert.deepEqual(exported.slice(setAside).map(({ position }) => idAt(position)), idsAt("queue", "flight"));
  assert.deepEqual(new Set(await store.setAsideSources(10)), new Set(model.at("aside").map(({ topic }) => topic)));
  assert.deepEqual(store.statesUnder(""), model.states);
  assert.deepEqual(store.statesUnder("own/"), new Map([...model.states].filter(([key]) => key.startsWith("own/"))));
  const stateBytes = [...model.states].flat().join("").length;
  assert.equal(store.stateRoomBytes, capacityOf(model.settings).maxUsedBytes / 4 - stateBytes);
}

for (const whenFull of ["refuse", "dropOldest"]) {
  Deno.test(`a store that would ${whenFull} behaves as a list does`, async () => {
    const kinds = Object.entries(WEIGHTS).flatMap(([kind, weight]) => Array(weight).fill(kind));
    for (let seed = 0; seed < RUNS; seed++) {
      using directory = tempDirectory();
      const model = new Model({ maxMessages: 8, maxBytes: MAX_BYTES, whenFull, groupCommitMs: 0 });
      const run = {
        model,
        draw: seededDraws(seed),
        async open() {
          run.store = await openOnThisThread(directory, model.settings);
          for (const name of ["gap", "settled"]) run.store.events.on(name, () => run.events.push(name));
        },
      };
      await run.open();
      const story = [];
      try {
        for (let step = 0; step < STEPS; step++) {
          story.push(run.draw.pick(kinds));
          run.events = [];
          await STEP_KINDS[story.at(-1)](run);
          await compare(run);
        }
      } catch (cause) {
        throw new Error(`Seed ${seed} fails after ${story.join(", ")}`, { cause });
      } finally {
        await run.store.close();
      }
    }
  });
}
