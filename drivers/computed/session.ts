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
import { Alarm } from "./alarm.ts";
import { Graph, type Member, type Step } from "./graph.ts";
import type { ResultListener } from "./point_step.ts";
import { Program } from "./program.ts";
import type { ComputedSettings, Formula } from "./schema.ts";
import { SavedTotals } from "./totals.ts";

// For totals that no message has taken to the disk.
const SAVE_TOTALS_MS = 10_000;
// Nothing reads an alarm, so it comes after every point.
const ALARM_RANK = Number.MAX_SAFE_INTEGER;
const acknowledgement = section({ name: name() });

export class ComputedSession implements DeviceSession, Member, ResultListener {
  readonly name: string;
  readonly commands = { acknowledge: (input: unknown): Promise<unknown> => this.#acknowledge(input) };
  readonly #program = new Program();
  readonly #totals: SavedTotals;
  readonly #alarms = new Map<string, Alarm>();
  /** Those with a bad result, other than for want of a first reading. */
  readonly #bad = new Set<Point>();
  #fresh: Point[] = [];
  #isStateOutdated = true;
  #evaluations = 0;

  constructor(readonly settings: ComputedSettings, readonly context: DeviceContext) {
    this.name = context.name;
    this.#totals = new SavedTotals(context);
    for (const [name, formula] of settings.formulas!) this.#addPoint(context.points.get(name)!, formula);
  }

  get steps(): readonly Step[] {
    return this.#program.steps;
  }

  async run(signal: AbortSignal): Promise<void> {
    const { context } = this;
    const withdrawn = this.#clearRemovedAlarms();
    {
      using _membership = context.shared("graph", () => new Graph(context.others)).join(this);
      while (!signal.aborted) {
        context.expectProgressWithin(SAVE_TOTALS_MS + PROGRESS_MARGIN_MS);
        await sleep(SAVE_TOTALS_MS, signal);
        this.#totals.save();
      }
    }
    await Promise.all([withdrawn, ...this.#alarms.values().map((alarm) => alarm.stop())]);
  }

  computed(point: Point): void {
    this.#fresh.push(point);
    if (point.reason !== null || this.#bad.size > 0) this.#noteQuality(point);
  }

  passEnded(timeMs: number): void {
    if (this.#isStateOutdated) this.#showState();
    if (this.#fresh.length === 0) return;
    const fresh = this.#fresh;
    this.#fresh = [];
    this.#evaluations += fresh.length;
    this.context.publishPoints(timeMs, fresh, "grouped", this.#totals.takeUnsaved);
  }

  write(): Promise<void> {
    return Promise.reject(new Refusal("readOnly", "A computed point cannot be written."));
  }

  counters(): Record<string, number> {
    return { evaluations: this.#evaluations, badPoints: this.#bad.size };
  }

  alarms(): AlarmStatus[] {
    return Array.from(this.#alarms.values(), (alarm) => alarm.status());
  }

  #addPoint(point: Point, { term, rank, clear, sources }: Formula): void {
    const { name } = point.spec;
    const { expr, alarm: alarmSettings } = this.settings.points[name];
    const step = this.#program.addPoint(point, term, rank, this.#totals.of(name, expr, sources), this);
    if (alarmSettings === undefined) return;
    const alarm = new Alarm(name, alarmSettings, this.context, () => this.#showState());
    this.#alarms.set(name, alarm);
    // Its first term only makes it run after the point, whose outcome it takes before any map.
    this.#program.add(
      [{ kind: "input", type: "boolean", device: this.name, point: name }, ...clear ? [clear] : []],
      ALARM_RANK,
      this.#totals.of(`${name}/clear`, alarmSettings.clear ?? "", sources),
      ([, mayClear]) => (_nowMs, timeMs) => alarm.update(step.outcome, mayClear?.() ?? true, timeMs),
    );
  }

  #noteQuality(point: Point): void {
    const countBefore = this.#bad.size;
    if (point.reason === null) this.#bad.delete(point);
    else this.#bad.add(point);
    if (this.#bad.size !== countBefore) this.#isStateOutdated = true;
  }

  #showState(): void {
    this.#isStateOutdated = false;
    const [first] = this.#bad;
    const others = this.#bad.size > 1 ? `, like ${this.#bad.size - 1} more` : "";
    const reason = this.#alarms.values().find(({ trouble }) => trouble)?.trouble ??
      (first && `${first.spec.name} is bad${others}: ${first.reason}`);
    this.context.setState(reason === undefined ? "online" : "degraded", reason);
  }

  /** An alarm that is taken out of the configuration must not stay active at the back office for ever. */
  async #clearRemovedAlarms(): Promise<void> {
    const key = `${this.name}/alarms`;
    const [before, names] = [this.context.savedState(key) as string[] | undefined ?? [], [...this.#alarms.keys()]];
    if (before.join("/") === names.join("/")) return;
    const settings = { forMs: 0, clearForMs: 0, severity: "info", text: "the alarm has been removed" } as const;
    await Promise.all(
      before.filter((name) => !this.#alarms.has(name)).map((name) => {
        const alarm = new Alarm(name, settings, this.context, () => {});
        alarm.update(false, true, Date.now());
        return alarm.stop();
      }),
    );
    this.context.saveState(key, names);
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
