// Checks the expressions of all computed devices against the points of all devices.

import { quote, suggest } from "../../core/base/text.ts";
import { fingerprintOf } from "../../core/gateway/config/fingerprint.ts";
import { type KeyPath, MAX_SHOWN_PROBLEMS } from "../../core/input/problem.ts";
import { type DeviceConfig, type Neighbours, placeOfPoint, pointsOf } from "../../core/pipeline/devices/driver.ts";
import { quantisationOf } from "../../core/pipeline/devices/quantisation.ts";
import { ordinaryPaceOf } from "../../core/pipeline/points/counter_limits.ts";
import type { PointKind, PointSpec } from "../../core/pipeline/points/point.ts";
import { checkRules } from "../../core/pipeline/points/rules.ts";
import { checkExpression, requireType, type Scope } from "./check_expression.ts";
import { constantResultsOf, RuleTargets } from "./control/rule_targets.ts";
import { setpointKey } from "./control/setpoints.ts";
import { OverTimePlan } from "./over_time_plan.ts";
import { type PassedOn, passedOnBy } from "./passed_on.ts";
import { kindOfTerm } from "./point_kind.ts";
import { pointsOfTemplate } from "./point_templates.ts";
import type { ComputedSettings, Formula, PointEntry } from "./schema.ts";
import { Mistake, QUOTING_ADVICE } from "./syntax.ts";
import {
  callsOf,
  inputsOf,
  type InputTerm,
  SETPOINT,
  type Term,
  type Value,
  type ValueType,
  valueTypeOf,
} from "./term.ts";
import { PRESETTABLE, singleTotalOf } from "./totals.ts";

type Computed = DeviceConfig<ComputedSettings>;

export const POINT_TYPES = { number: "float64", boolean: "bool", string: "string" } as const;
// These bound the stack, and the work that one poll can cause.
const [MAX_CHAIN, MAX_MATCHES, MAX_INPUTS] = [32, 5000, 100_000];
// A busy serial line can fall well behind its period without anything being wrong.
const [STALE_POLLS, STALE_MARGIN_MS] = [3, 30_000];
const WRAPS: Partial<Record<PointSpec["type"], number>> = {
  int16: 2 ** 16,
  uint16: 2 ** 16,
  int32: 2 ** 32,
  uint32: 2 ** 32,
};

export class Resolver {
  readonly #computed: Map<string, Computed>;
  readonly #specs = new Map<string, Map<string, PointSpec>>();
  /** By "device/point". One with a mistake has none. */
  readonly #formulas = new Map<string, Formula | undefined>();
  readonly #trail: string[] = [];
  /** By "device/point", the name that a point has in the file, where that is a template's. */
  readonly #templates = new Map<string, string>();
  /** By "device/point", as they were written. */
  readonly #terms = new Map<string, Term>();
  readonly #plan = new OverTimePlan({
    computed: ({ device, point }) => {
      const term = this.#terms.get(`${device}/${point}`);
      const { min, max } = this.#computed.get(device)?.settings.points[point] ?? {};
      return term && { term, hasRange: min !== undefined || max !== undefined };
    },
    placeOf: ({ device, point }) => {
      const config = this.neighbours.devices.get(device);
      return config && placeOfPoint(config, point);
    },
  });
  readonly #targets: RuleTargets;
  #inputCount = 0;
  #mistakeCount = 0;

  constructor(own: readonly Computed[], readonly neighbours: Neighbours) {
    this.#computed = new Map(own.map((device) => [device.name, device]));
    this.#targets = new RuleTargets(neighbours);
    for (const device of own) this.#expandTemplates(device);
  }

  /** Reports the device's mistakes, and leaves out the points that have one. */
  formulasOf({ name: device, settings: { points } }: Computed): Map<string, Formula> {
    const formulas = new Map<string, Formula>();
    for (const [point, { alarm }] of Object.entries(points)) {
      const formula = this.#formula(device, point);
      if (formula === undefined) continue;
      formulas.set(point, formula);
      if (alarm?.clear === undefined) continue;
      // Nothing reads it, so it can be part of no cycle.
      this.#reporting(device, [point, "alarm", "clear"], () => {
        const term = checkExpression(alarm.clear!, this.#scope(device, point), "boolean");
        requireType(term, "boolean", "an alarm");
        formula.clear = this.#plan.prepare(term, totalName(device, `${point}/clear`, alarm.clear!, formula.sources));
        formula.hasTotal ||= hasOwnTotal(formula.clear);
      });
    }
    return formulas;
  }

  /** Checks the device's `writeTo`s. Every device must have its formulas by then, for the types of their points. */
  addTargets({ name: device, settings: { points, formulas } }: Computed): void {
    for (const [point, formula] of formulas!) {
      const { writeTo, map } = points[point];
      if (writeTo === undefined) continue;
      formula.target = this.#reporting(device, [point, "writeTo"], () => {
        return this.#targets.targetOf(
          writeTo,
          [device, point],
          map ? "string" : formula.term.type,
          constantResultsOf(formula.term, map !== undefined),
        );
      });
    }
  }

  /** The object of its points is changed in place, since it is also that of their rules. */
  #expandTemplates({ name: device, settings: { points } }: Computed): void {
    const taken = new Set(Object.keys(points));
    const entries = Object.entries(points).flatMap(([name, entry]) => {
      const expand = (): [string, PointEntry][] =>
        pointsOfTemplate(name, entry, this.#scope(device, name), taken) ?? [[name, entry]];
      // One with a mistake stays as a point that needs nothing, so that the mistake is reported once.
      const own = this.#reporting(device, [name, "expr"], expand) ?? [[name, { expr: "0" }]];
      for (const [each] of own) {
        this.#templates.set(`${device}/${each}`, name);
        taken.add(each);
      }
      return own;
    });
    for (const name of Object.keys(points)) delete points[name];
    for (const [name, entry] of entries) points[name] = entry;
    this.#specs.delete(device);
  }

  #formula(device: string, point: string): Formula | undefined {
    const key = `${device}/${point}`;
    if (this.#formulas.has(key)) return this.#formulas.get(key);
    const shown = `${device}.${point}`;
    if (this.#trail.includes(key)) {
      const circle = [...this.#trail.slice(this.#trail.indexOf(key)), key].join(" needs ").replaceAll("/", ".");
      throw new Mistake(`it goes in a circle: ${circle}`, `compute ${shown} from other points`);
    }
    const tooLong = (): Mistake => new Mistake(`over ${MAX_CHAIN} computed points build on each other`, "join some");
    if (this.#trail.length === MAX_CHAIN) throw tooLong();
    const entry = this.#computed.get(device)!.settings.points[point];
    this.#trail.push(key);
    this.#formulas.set(
      key,
      this.#reporting(device, [point, "expr"], () => {
        const { expr = key, value } = entry;
        const isRule = entry.writeTo !== undefined;
        const term = value === undefined
          ? checkExpression(expr, this.#scope(device, point), entry.alarm ? "boolean" : "number", isRule)
          : setpointTerm(setpointKey(device, point), value);
        if (entry.alarm) requireType(term, "boolean", "an alarm");
        const { report } = this.neighbours.contextOf(device);
        checkRules(entry, POINT_TYPES[term.type], (rule, cause, fix) => report(["points", point, rule], cause, fix));
        const inputs = inputsOf(term);
        const read = inputs.map(({ device, point }) => this.#formulas.get(`${device}/${point}`));
        const rank = read.reduce((rank, formula) => Math.max(rank, (formula?.rank ?? 0) + 1), 1);
        if (rank > MAX_CHAIN) throw tooLong();
        const fingerprints = inputs.map(({ device }, index) =>
          read[index]?.sources ?? this.neighbours.devices.get(device)?.fingerprint
        );
        const sources = fingerprintOf(expr, ...new Set(fingerprints));
        const prepared = this.#plan.prepare(term, totalName(device, point, expr, sources));
        if (entry.writable && value === undefined && singleTotalOf(prepared) === undefined) {
          report(
            ["points", point, "writable"],
            `only ${PRESETTABLE} can be written, and a setpoint`,
            'remove it, or give "value" in the place of expr',
          );
        }
        this.#terms.set(key, term);
        const hasTotal = hasOwnTotal(prepared) || read.some((formula) => formula?.hasTotal);
        return {
          term: prepared,
          rank,
          hasTotal,
          sources,
          passedOn: passedOnBy(term, (input) => this.#sourceOf(input)),
          kind: entry.kind ?? kindOfTerm(term, (input) => this.#kindOf(input)),
        };
      }),
    );
    this.#trail.pop();
    return this.#formulas.get(key);
  }

  #kindOf({ device, point }: InputTerm): PointKind | undefined {
    return (this.#computed.has(device) ? this.#formulas.get(`${device}/${point}`) : this.#specsOf(device).get(point))
      ?.kind;
  }

  #sourceOf({ device, point }: InputTerm): PassedOn | undefined {
    if (this.#computed.has(device)) return this.#formulas.get(`${device}/${point}`)?.passedOn;
    const [config, spec] = [this.neighbours.devices.get(device), this.#specsOf(device).get(point)];
    return config && { place: placeOfPoint(config, point), quantisation: spec && quantisationOf(config, spec) };
  }

  #reporting<Result>(device: string, [point, ...keys]: KeyPath, check: () => Result): Result | undefined {
    try {
      return check();
    } catch (error) {
      // Only deep expressions in a long chain can use up the stack.
      const mistake = error instanceof RangeError ? new Mistake("it nests too deep", "simplify it") : error;
      if (!(mistake instanceof Mistake)) throw error;
      this.#mistakeCount++;
      const typedName = this.#templates.get(`${device}/${point}`) ?? point;
      this.neighbours.contextOf(device).report(["points", typedName, ...keys], mistake.message, mistake.fix);
    }
  }

  #scope(ownDevice: string, ownPoint: string): Scope {
    const { settings } = this.#computed.get(ownDevice)!;
    const maxAgeMs = settings.points[ownPoint].maxAgeMs ?? settings.maxAgeMs;
    return {
      device: ownDevice,
      input: (device, point, wanted) => this.#input(device, point, wanted, maxAgeMs),
      matching: (devicePattern, pointPattern) => {
        const isWanted = (name: string): boolean =>
          name !== ownDevice && fits(name, devicePattern) && !this.neighbours.devices.get(name)?.isDisabled;
        const devices = devicePattern.includes("*")
          ? [...this.neighbours.devices.keys()].filter(isWanted)
          : [devicePattern];
        const matches = devices.flatMap((device) =>
          this.#pointsMatching(device, pointPattern).filter((point) => device !== ownDevice || point !== ownPoint)
            .map((point): [string, string] => [device, point])
        );
        const shown = quote(`${devicePattern}.${pointPattern}`);
        if (matches.length === 0) throw new Mistake(`no point matches ${shown}`, "check the names and their case");
        if (matches.length > MAX_MATCHES) throw new Mistake(`over ${MAX_MATCHES} points match ${shown}`, "narrow it");
        return matches;
      },
    };
  }

  #pointsMatching(device: string, pattern: string): string[] {
    const specs = this.#specsOf(device);
    if (!pattern.includes("*")) return specs.has(pattern) || this.#isOpenEnded(device) ? [pattern] : [];
    if (!this.#isOpenEnded(device)) return [...specs.keys()].filter((name) => fits(name, pattern));
    throw new Mistake(`the points of ${device} are not known yet, so * cannot stand for them`, "name each one");
  }

  #input(device: string, point: string, wanted: ValueType, maxAgeMs: number | undefined): InputTerm {
    if (++this.#inputCount > MAX_INPUTS) {
      throw new Mistake(`the expressions name over ${MAX_INPUTS} points in all`, "compute a shared part once");
    }
    const specs = this.#specsOf(device);
    const spec = specs.get(point);
    if (spec === undefined && !this.#isOpenEnded(device)) {
      throw this.#unknownName(`${device} has no point ${quote(point)}`, () => {
        const names = [...this.neighbours.devices.keys(), ...specs.keys()];
        const isCutShort = names.some((name) => name.startsWith(`${point}-`));
        return isCutShort ? `${QUOTING_ADVICE} or meter['L1-N']` : suggest(point, [...specs.keys()]);
      });
    }
    if (this.#computed.has(device)) {
      const isNamed = this.#computed.get(device)!.settings.points[point].map !== undefined;
      const type = this.#formula(device, point)?.term.type ?? wanted;
      return { kind: "input", type: isNamed ? "string" : type, device, point };
    }
    const config = this.neighbours.devices.get(device);
    const pollMs = config?.driver.pollMs?.(config.settings, point);
    const type = !spec ? wanted : valueTypeOf(spec);
    maxAgeMs ??= pollMs === undefined ? undefined : STALE_POLLS * pollMs + STALE_MARGIN_MS;
    const [wrapAt, ordinaryPace] = [spec && WRAPS[spec.type], ordinaryPaceOf(spec?.unit) || undefined];
    const meter = {
      serialNumberPoint: config?.driver.serialNumberPoint?.(config.settings),
      hasOwnUnit: spec?.unit !== undefined,
    };
    return { kind: "input", type, device, point, maxAgeMs, wrapAt, ordinaryPace, pollMs, ...meter };
  }

  /** A suggestion looks at every name, so it is made only for the mistakes that are shown. */
  #unknownName(cause: string, suggestion: () => string): Mistake {
    return new Mistake(cause, this.#mistakeCount < MAX_SHOWN_PROBLEMS ? suggestion() : "check the name");
  }

  /** Whether it may have points that cannot be known now: it finds them itself, or its own entry has a mistake. */
  #isOpenEnded(device: string): boolean {
    const config = this.neighbours.devices.get(device);
    return config === undefined || (config.driver.findsPoints?.(config.settings) ?? false);
  }

  #specsOf(device: string): Map<string, PointSpec> {
    const { devices } = this.neighbours;
    if (!devices.has(device)) {
      throw this.#unknownName(`there is no device ${quote(device)}`, () => suggest(device, [...devices.keys()]));
    }
    if (!this.#specs.has(device)) {
      const config = devices.get(device);
      this.#specs.set(device, new Map((config ? pointsOf(config) : []).map((spec) => [spec.name, spec])));
    }
    return this.#specs.get(device)!;
  }
}

/** `place` tells the expression from the device's others. */
function totalName(
  device: string,
  place: string,
  expr: string,
  sources: string,
): Parameters<OverTimePlan["prepare"]>[1] {
  return {
    key: `${device}/total/${place}`,
    device,
    point: place.split("/")[0],
    expr: expr.replace(/\s/g, ""),
    sources,
  };
}

function setpointTerm(key: string, value: Value): Term {
  const args: Term[] = [{ kind: "constant", type: "string", value: key }];
  return { kind: "call", type: typeof value as ValueType, name: SETPOINT, args };
}

function hasOwnTotal(term: Term): boolean {
  return callsOf(term).some(({ total }) => total !== undefined);
}

/** A * in the pattern stands for any text. */
function fits(name: string, pattern: string): boolean {
  const [first, ...middle] = pattern.split("*");
  const last = middle.pop() ?? "";
  let end = first.length;
  for (const part of middle) {
    const start = name.indexOf(part, end);
    if (start < 0) return false;
    end = start + part.length;
  }
  return name.startsWith(first) && name.endsWith(last) && end + last.length <= name.length;
}
