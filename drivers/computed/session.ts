import { epochNowMs } from "../../core/base/clock.ts";
import { Refusal } from "../../core/base/errors.ts";
import { quote, suggest } from "../../core/base/text.ts";
import { sleep } from "../../core/base/timing.ts";
import { name } from "../../core/input/fields.ts";
import { section } from "../../core/input/structure.ts";
import { validate } from "../../core/input/validate.ts";
import {
  type AlarmChange,
  type AlarmStatus,
  type DeviceContext,
  type DeviceSession,
  PROGRESS_MARGIN_MS,
} from "../../core/pipeline/devices/driver.ts";
import type { Point } from "../../core/pipeline/points/point.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { Alarm } from "./alarm.ts";
import { Memories } from "./control/memories.ts";
import { WriteRule } from "./control/rule.ts";
import { type SavedSetpoint, setpointKey, setpointValueOf, startValueOf, withWritten } from "./control/setpoints.ts";
import { Graph, type Member, type Step } from "./graph.ts";
import type { ResultListener } from "./point_step.ts";
import { Program, type ProgramOwner, REPEAT_MS } from "./program.ts";
import type { ComputedSettings, Formula } from "./schema.ts";
import { type CallTerm, type CounterPart, Fault, type InputTerm, RELEASED, textOf, type Value } from "./term.ts";
import { Total } from "./total.ts";
import { PRESETTABLE, singleTotalOf, Totals } from "./totals.ts";

// For totals that no message has taken to the disk.
export const SAVE_TOTALS_MS = 10_000;
const MAX_PRESET = 1e15;
// Nothing reads an alarm or a rule, so they come after every point.
const LAST_RANK = Number.MAX_SAFE_INTEGER;
const acknowledgement = section({ name: name() });

export class ComputedSession implements DeviceSession, Member, ResultListener, ProgramOwner {
  readonly name: string;
  readonly commands = { acknowledge: (input: unknown): Promise<unknown> => this.#acknowledge(input) };
  readonly memories: Memories;
  readonly timeZone: string | undefined;
  readonly isClockTrusted = (): boolean => this.context.state.clock.isTrusted;
  readonly #program = new Program(this);
  readonly #graph: Graph;
  readonly #totals: Totals;
  /** Whether any of its points has a total, or is computed from one. */
  readonly #hasTotal: boolean;
  /** By counter, why its latest reading is not counted yet. */
  readonly #doubts = new Map<CounterPart, string>();
  readonly #alarms = new Map<string, Alarm>();
  readonly #rules: WriteRule[] = [];
  /** Those with a bad result, other than for want of a first reading. */
  readonly #bad = new Set<Point>();
  /** The points that it names and that their devices have yet to find, and the first whose device is answering. */
  #unfound: InputTerm[];
  #lacked: InputTerm | undefined;
  #fresh: Point[] = [];
  #isStateOutdated = true;
  /** Why its totals and alarms cannot be saved, if it has any and they cannot. */
  #obstacle: string | undefined;
  #evaluations = 0;

  constructor(readonly settings: ComputedSettings, readonly context: DeviceContext) {
    this.name = context.name;
    this.#graph = context.shared("graph", () => new Graph(context.others));
    this.#totals = Totals.of(context.state);
    [this.memories, this.timeZone] = [Memories.of(context.state), settings.timeZone];
    this.#hasTotal = settings.formulas!.values().some(({ hasTotal }) => hasTotal);
    for (const [name, formula] of settings.formulas!) this.#addPoint(context.points.get(name)!, formula);
    this.#unfound = this.#program.inputTerms;
  }

  get steps(): readonly Step[] {
    return this.#program.steps;
  }

  async run(signal: AbortSignal): Promise<void> {
    using _membership = this.#graph.join(this);
    try {
      await Promise.all([this.#keepReviewing(signal), this.#keepTicking(signal)]);
    } finally {
      for (const part of [this.#program, ...this.#alarms.values(), ...this.#rules]) part.stop();
    }
  }

  async #keepReviewing(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      this.context.expectProgressWithin(SAVE_TOTALS_MS + PROGRESS_MARGIN_MS);
      await sleep(SAVE_TOTALS_MS, signal);
      this.#totals.save();
      this.memories.saveMeans(signal.aborted);
      this.#showState();
      for (const rule of this.#rules) rule.review();
    }
  }

  /** A schedule is looked at just after each second of the wall clock, which may be stepped at any time. */
  async #keepTicking(signal: AbortSignal): Promise<void> {
    const { followsClock, setpointCells } = this.#program;
    for (let repeatMs = performance.now() + REPEAT_MS; followsClock || setpointCells.size > 0;) {
      await sleep(followsClock ? 1001 - epochNowMs() % 1000 : REPEAT_MS + 1, signal);
      if (signal.aborted) return;
      const repeats = performance.now() >= repeatMs;
      if (repeats) repeatMs = performance.now() + REPEAT_MS;
      this.#program.tick(repeats);
    }
  }

  refresh(): void {
    this.#graph.refresh();
  }

  setpointAt(key: string): Value | Fault {
    const [{ state }, entry] = [this.context, this.settings.points[key.split("/")[2]]];
    if (entry.writable && !state.isKnown) return new Fault(`the setpoint is not known: ${state.obstacle}`);
    return startValueOf(entry, state.saved(key) as SavedSetpoint | undefined);
  }

  totalAt(key: string): Total | Fault {
    return this.#totals.at(key) ?? new Fault(`the total is not known: ${this.context.state.obstacle}`);
  }

  pointOf(device: string, point: string): Point | undefined {
    return this.context.others.named(device)?.points.get(point);
  }

  doubted({ total }: CallTerm, part: CounterPart, value: number | undefined): void {
    const isNew = value !== undefined && !this.#doubts.has(part);
    const doubt = `${total!.point} is held until later readings confirm that ${textOf(part.term)} is ${value}`;
    if (isNew) this.#doubts.set(part, doubt);
    if (isNew || (value === undefined && this.#doubts.delete(part))) this.#isStateOutdated = true;
  }

  saveAhead(): boolean {
    return this.#hasTotal && this.#totals.save();
  }

  computed(point: Point): void {
    this.#fresh.push(point);
    if (point.reason !== null || this.#bad.size > 0) this.#noteQuality(point);
  }

  passEnded(timeMs: number): void {
    if (this.#unfound.length > 0) this.#lookForPoints();
    if (this.#isStateOutdated || this.#obstacle !== this.#currentObstacle()) this.#showState();
    if (this.#fresh.length === 0) return;
    const fresh = this.#fresh;
    this.#fresh = [];
    this.#evaluations += fresh.length;
    this.context.publishPoints(timeMs, fresh, "grouped");
  }

  /** Only setpoints and totals are writable. */
  async write(point: string, value: PointValue): Promise<void> {
    if (this.settings.points[point].value !== undefined) return await this.#writeSetpoint(point, value);
    if (typeof value !== "number") throw new Refusal("invalid", "A total takes a number.");
    await this.preset(point, value);
  }

  async preset(point: string, value: number): Promise<void> {
    const { obstacle } = this.context.state;
    const { key } = singleTotalOf(this.settings.formulas!.get(point)!.term)?.term.total ?? {};
    if (key === undefined) throw new Refusal("invalid", `Only ${PRESETTABLE} can be preset.`);
    if (!(Math.abs(value) <= MAX_PRESET)) {
      throw new Refusal(
        "invalid",
        `A total of more than ${MAX_PRESET.toExponential()} would lose what is added to it.`,
      );
    }
    if (obstacle !== undefined) throw new Refusal("unavailable", `Nothing was preset: ${obstacle}`);
    const [total, cell] = [this.#totals.at(key)!, this.#program.totalCells.get(key)!];
    const saving = this.#totals.preset(total, value);
    if (!(cell.content instanceof Fault)) cell.set(total.value);
    this.#graph.refresh();
    await saving;
  }

  counters(): Record<string, number> {
    const ignoredReadings = this.#program.totalCells.keys()
      .reduce((sum, key) => sum + (this.#totals.at(key)?.ignoredReadings ?? 0), 0);
    const writes = this.#rules.reduce((sum, { writes }) => sum + writes, 0);
    return {
      evaluations: this.#evaluations,
      badPoints: this.#bad.size,
      ...this.#hasTotal && { ignoredReadings },
      ...this.#rules.length > 0 && { writes },
    };
  }

  alarms(): AlarmStatus[] {
    return Array.from(this.#alarms.values(), (alarm) => alarm.status());
  }

  alarmChanges(): AlarmChange[] {
    return [...this.#alarms.values()].flatMap((alarm) => alarm.changes());
  }

  /** It takes effect once it is saved, so that no rule acts on a value that a crash would take back. */
  async #writeSetpoint(point: string, given: PointValue): Promise<void> {
    const [{ state }, entry] = [this.context, this.settings.points[point]];
    const written = setpointValueOf(given, entry.value!);
    if (state.obstacle !== undefined) throw new Refusal("unavailable", `Nothing was written: ${state.obstacle}`);
    const key = setpointKey(this.name, point);
    try {
      await state.saveOrRefuse(key, withWritten(entry, state.saved(key) as SavedSetpoint | undefined, written));
    } finally {
      this.context.reportNext([this.context.points.get(point)!]);
      this.#program.setpointCells.get(key)!.set(this.setpointAt(key));
      this.#graph.refresh();
    }
  }

  #addPoint(point: Point, { term, rank, clear, target }: Formula): void {
    const { name } = point.spec;
    const { alarm: alarmSettings } = this.settings.points[name];
    const step = this.#program.addPoint(point, term, rank, this);
    if (target !== undefined) {
      const rule = new WriteRule(name, this.settings.points[name], target, this.context);
      this.#rules.push(rule);
      const own = { ...target, device: this.name, point: name };
      this.#program.add(
        [own, target],
        LAST_RANK,
        ([result, reading]) => () => rule.update(step.outcome === RELEASED ? RELEASED : result(), reading()),
      );
    }
    if (alarmSettings === undefined) return;
    const alarm = new Alarm(name, alarmSettings, this.context, () => this.#showState());
    this.#alarms.set(name, alarm);
    // Its first term only makes it run after the point, whose outcome it takes before any map.
    this.#program.add(
      [{ kind: "input", type: "boolean", device: this.name, point: name }, ...clear ? [clear] : []],
      LAST_RANK,
      ([, mayClear]) => (_nowMs, timeMs) => alarm.update(step.outcome, mayClear?.() ?? true, timeMs),
    );
  }

  #noteQuality(point: Point): void {
    const countBefore = this.#bad.size;
    if (point.reason === null || point.reason === RELEASED.reason) this.#bad.delete(point);
    else this.#bad.add(point);
    if (this.#bad.size !== countBefore) this.#isStateOutdated = true;
  }

  #lookForPoints(): void {
    this.#unfound = this.#unfound.filter(({ device, point }) => this.pointOf(device, point) === undefined);
    const lacked = this.#unfound.find(({ device }) => this.context.others.named(device)?.isAnswering);
    if (lacked !== this.#lacked) [this.#lacked, this.#isStateOutdated] = [lacked, true];
  }

  #currentObstacle(): string | undefined {
    return this.#program.totalCells.size + this.#alarms.size > 0 ? this.context.state.obstacle : undefined;
  }

  #showState(): void {
    [this.#isStateOutdated, this.#obstacle] = [false, this.#currentObstacle()];
    const [first] = this.#bad;
    const others = this.#bad.size > 1 ? ` (one of ${this.#bad.size} bad points)` : "";
    const reason = this.#alarms.values().find(({ trouble }) => trouble)?.trouble ??
      (this.#lacked && this.context.others.named(this.#lacked.device)?.lackOf(this.#lacked.point)) ??
      (first && `${first.spec.name} is bad${others}: ${first.reason}`) ??
      (this.#obstacle &&
        `a restart would take its totals and alarms back to when they were last saved: ${this.#obstacle}`) ??
      this.#doubts.values().next().value;
    this.context.setState(reason === undefined ? "online" : "degraded", reason);
  }

  async #acknowledge(input: unknown): Promise<AlarmStatus> {
    const { name } = validate(acknowledgement, input, "body");
    const alarm = this.#alarms.get(name);
    if (alarm === undefined) {
      throw new Refusal(
        "notFound",
        `${this.name} has no alarm ${quote(name)}: ${suggest(name, [...this.#alarms.keys()])}`,
      );
    }
    await alarm.acknowledge();
    return alarm.status();
  }
}
