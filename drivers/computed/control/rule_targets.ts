// Checks what each `writeTo` names.

import { messageOf } from "../../../core/base/errors.ts";
import { quote, suggest } from "../../../core/base/text.ts";
import { type Neighbours, placeOfPoint, pointsOf } from "../../../core/pipeline/devices/driver.ts";
import { valueToWrite } from "../../../core/pipeline/points/rules.ts";
import type { PointName } from "../patterns.ts";
import type { ComputedSettings } from "../schema.ts";
import { Mistake } from "../syntax.ts";
import {
  type InputTerm,
  isNull,
  resultsOf,
  type Term,
  TYPE_WORDS,
  type Value,
  type ValueType,
  valueTypeOf,
} from "../term.ts";

/** The constants that an expression can give as its whole result. With a map, it writes others, but for null. */
export function constantResultsOf(term: Term, hasMap: boolean): (Value | null)[] {
  return resultsOf(term).flatMap((each) =>
    isNull(each) ? [null] : each.kind === "constant" && !hasMap ? [each.value] : []
  );
}

/** A sentence as part of another. */
function lowerFirst(sentence: string): string {
  return sentence.replace(/^./, (first) => first.toLowerCase()).replace(/\.$/, "");
}

export class RuleTargets {
  /** By the place of its target, each rule that runs. */
  readonly #rules = new Map<string, string>();

  constructor(readonly neighbours: Neighbours) {}

  /** Throws a Mistake. `type` is that of the rule's result, and `constants` are values that it can have. */
  targetOf(
    typed: string,
    [ownDevice, ownPoint]: PointName,
    type: ValueType,
    constants: readonly (Value | null)[],
  ): InputTerm {
    const [device, point] = this.#namesIn(typed, ownDevice);
    const target: InputTerm = { kind: "input", type, device, point };
    const [config, own] = [device, ownDevice].map((name) => this.neighbours.devices.get(name));
    // A device whose own entry has a mistake has been reported.
    if (config === undefined) return target;
    const specs = pointsOf(config);
    const spec = specs.find(({ name }) => name === point);
    const shown = `${device}.${point}`;
    if (spec === undefined && !config.driver.findsPoints?.(config.settings)) {
      throw new Mistake(`${device} has no point ${quote(point)}`, suggest(point, specs.map(({ name }) => name)));
    }
    if (config.driver === own!.driver && (config.settings as ComputedSettings).points[point].value === undefined) {
      throw new Mistake(`${shown} is computed`, "write to a setpoint, or to a point of another driver");
    }
    if (spec?.writable === false) {
      const advice = config.driver.readOnlyAdvice && lowerFirst(config.driver.readOnlyAdvice);
      throw new Mistake(`${shown} is read-only`, advice ?? "name a point that can be written");
    }
    if (spec !== undefined && valueTypeOf(spec) !== type) {
      const cause = `${shown} takes ${TYPE_WORDS[valueTypeOf(spec)]}, but this point is ${TYPE_WORDS[type]}`;
      throw new Mistake(cause, type === "boolean" ? "write it like x ? 1 : 0" : "make the two alike");
    }
    for (const constant of spec === undefined ? [] : constants) {
      try {
        valueToWrite(spec!, constant);
      } catch (error) {
        throw new Mistake(
          `${shown} would refuse ${constant}: ${lowerFirst(messageOf(error))}`,
          "correct the expression",
        );
      }
    }
    if (own!.isDisabled) return target;
    const place = JSON.stringify(placeOfPoint(config, point));
    const rival = this.#rules.get(place);
    if (rival !== undefined) throw new Mistake(`${rival} writes ${shown} too`, "join the two in one expression");
    this.#rules.set(place, `${ownDevice}.${ownPoint}`);
    return target;
  }

  /** Names may have dots, so the device is the one whose name fits. They may also be quoted, as in an expression. */
  #namesIn(typed: string, ownDevice: string): PointName {
    const text = typed.trim().replace(/\[(['"])(.*)\1\]$/, ".$2").replace(/^(['"])(.*?)\1/, "$2");
    const names = [...this.neighbours.devices.keys()];
    const devices = names.filter((name) => text.startsWith(`${name}.`));
    if (devices.length === 1) return [devices[0], text.slice(devices[0].length + 1)];
    if (devices.length > 1) throw new Mistake(`it could be a point of ${devices.join(" or ")}`, "rename one of those");
    if (!text.includes(".")) return [ownDevice, text];
    const [device] = text.split(".");
    throw new Mistake(`there is no device ${quote(device)}`, suggest(device, names));
  }
}
