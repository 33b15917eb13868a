import { Refusal } from "../../core/base/errors.ts";
import { quote, suggest } from "../../core/base/text.ts";
import { sleep } from "../../core/base/timing.ts";
import { name } from "../../core/input/fields.ts";
import { section } from "../../core/input/structure.ts";
import { validate } from "../../core/input/validate.ts";
import {
  type AlarmStatus,
  type DeviceContext,
  type DeviceSession,
  PROGRESS_MARGIN_MS,
} from "../../core/pipeline/devices/driver.ts";
import type { Point } from "../../core/pipeline/points/point.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { Alarm } from "./alarm.ts";
import { Graph, type Member, type Step } from "./graph.ts";
import type { ResultListener } from "./point_step.ts";
import { Program, type ProgramOwner } from "./program.ts";
import type { ComputedSettings, Formula } from "./schema.ts";
import { type CallTerm, type CounterPart, Fault, textOf } from "./term.ts";
import { Total } from "./total.ts";
import { PRESETTABLE, singleTotalOf, Totals } from "./totals.ts";

// For totals that no message has taken to the disk.
export const SAVE_TOTALS_MS = 10_000;
const MAX_PRESET = 1e15;
// Nothing reads an alarm, so it comes after every point.
const ALARM_RANK = Number.MAX_SAFE_INTEGER;
const acknowledgement = section({ name: name() });

export class ComputedSession implements DeviceSession, Member, ResultListener, ProgramOwner {
  readonly name: string;
  readonly commands = { acknowledge: (input: unknown): Promise<unknown> => this.#acknowledge(input) };
  readonly #program = new Program(this);
  readonly #graph: Graph;
  readonly #totals: Totals;
  /** Whether any of its points has a total, or is computed from one. */
  readonly #hasTotal: boolean;
  /** By counter, why its latest reading is not counted yet. */
  readonly #doubts = new Map<CounterPart, string>();
  readonly #alarms = new Map<string, Alarm>();
  /** Those with a bad result, other than for want of a first reading. */
  readonly #bad = new Set<Point>();
  #fresh: Point[] = [];
  #isStateOutdated = true;
  /** Why its totals and alarms cannot be saved, if it has any and they cannot. */
  #obstacle: string | undefined;
  #evaluations = 0;

  constructor(readonly settings: ComputedSettings, readonly context: DeviceContext) {
    this.name = context.name;
    this.#graph = context.shared("graph", () => new Graph(context.others));
    this.#totals = Totals.of(context.state);
    this.#hasTotal = settings.formulas!.values().some(({ hasTotal }) => hasTotal);
    for (const [name, formula] of settings.formulas!) this.#addPoint(context.points.get(name)!, formula);
  }

  get steps(): readonly Step[] {
    return this.#program.steps;
  }

  async run(signal: AbortSignal): Promise<void> {
    using _membership = this.#graph.join(this);
    try {
      while (!signal.aborted) {
        this.context.expectProgressWithin(SAVE_TOTALS_MS + PROGRESS_MARGIN_MS);
        await sleep(SAVE_TOTALS_MS, signal);
        this.#totals.save();
        this.#showState();
      }
    } finally {
      for (const alarm of this.#alarms.values()) alarm.stop();
    }
  }

  totalAt(key: string): Total | Fault {
    return this.#totals.at(key) ?? new Fault(`the total is not known: ${this.context.state.obstacle}`);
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
    if (this.#isStateOutdated || this.#obstacle !== this.#currentObstacle()) this.#showState();
    if (this.#fresh.length === 0) return;
    const fresh = this.#fresh;
    this.#fresh = [];
    this.#evaluations += fresh.length;
    this.context.publishPoints(timeMs, fresh, "grouped");
  }

  /** Only totals are writable. */
  async write(point: string, value: PointValue): Promise<void> {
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
    return { evaluations: this.#evaluations, badPoints: this.#bad.size, ...this.#hasTotal && { ignoredReadings } };
  }

  alarms(): AlarmStatus[] {
    return Array.from(this.#alarms.values(), (alarm) => alarm.status());
  }

  #addPoint(point: Point, { term, rank, clear }: Formula): void {
    const { name } = point.spec;
    const { alarm: alarmSettings } = this.settings.points[name];
    const step = this.#program.addPoint(point, term, rank, this);
    if (alarmSettings === undefined) return;
    const alarm = new Alarm(name, alarmSettings, this.context, () => this.#showState());
    this.#alarms.set(name, alarm);
    // Its first term only makes it run after the point, whose outcome it takes before any map.
    this.#program.add(
      [{ kind: "input", type: "boolean", device: this.name, point: name }, ...clear ? [clear] : []],
      ALARM_RANK,
      ([, mayClear]) => (_nowMs, timeMs) => alarm.update(step.outcome, mayClear?.() ?? true, timeMs),
    );
  }

  #noteQuality(point: Point): void {
    const countBefore = this.#bad.size;
    if (point.reason === null) this.#bad.delete(point);
    else this.#bad.add(point);
    if (this.#bad.size !== countBefore) this.#isStateOutdated = true;
  }

  #currentObstacle(): string | undefined {
    return this.#program.totalCells.size + this.#alarms.size > 0 ? this.context.state.obstacle : undefined;
  }

  #showState(): void {
    [this.#isStateOutdated, this.#obstacle] = [false, this.#currentObstacle()];
    const [first] = this.#bad;
    const others = this.#bad.size > 1 ? `, like ${this.#bad.size - 1} more` : "";
    const reason = this.#alarms.values().find(({ trouble }) => trouble)?.trouble ??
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
