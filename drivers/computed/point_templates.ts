// A point whose expression has a * outside any sum or the like stands for one point for each match.

import { quote } from "../../core/base/text.ts";
import { MAX_POINTS, nameObjection } from "../../core/input/fields.ts";
import { takesPatterns } from "./check_expression.ts";
import { instancesOf, isPattern, type PatternInstance, type PatternScope, printed } from "./patterns.ts";
import type { PointEntry } from "./schema.ts";
import { Mistake, parse } from "./syntax.ts";

/** The points that an entry stands for, or nothing if it is one itself. `taken` are the device's names. */
export function pointsOfTemplate(
  name: string,
  entry: PointEntry,
  scope: PatternScope,
  taken: ReadonlySet<string>,
): [string, PointEntry][] | undefined {
  const { expr, alarm } = entry;
  // A pattern is always in quotes, so most expressions need not be parsed for one.
  const instances = /['"].*\*/s.test(expr ?? "") ? instancesOf(parse(expr!), scope, takesPatterns) : undefined;
  if (instances === undefined) return undefined;
  if (taken.size + instances.length > MAX_POINTS) {
    throw new Mistake(`it would give its device over ${MAX_POINTS} points`, "narrow the pattern");
  }
  const points = instances.map((instance): [string, PointEntry] => {
    const { tree, match, match: [device, point], pattern } = instance;
    const own = [name, ...match.filter((_, index) => isPattern([pattern[index]]))].join("_");
    if (taken.has(own) || nameObjection(own)) {
      throw new Mistake(`one of its points would be ${quote(own)}, which is taken or too long`, "rename it");
    }
    const text = alarm?.text?.replace(/\{(device|point)\}/g, (_, key) => key === "device" ? device : point);
    const clear = alarm?.clear && sameInstanceOf(alarm.clear, instance);
    return [own, { ...entry, expr: printed(tree), alarm: alarm && { ...alarm, text, clear } }];
  });
  if (new Map(points).size < points.length) throw new Mistake("two of its points would have one name", "rename one");
  return points;
}

function sameInstanceOf(expr: string, { match, pattern }: PatternInstance): string {
  const matching: PatternScope["matching"] = (...names) => {
    const bound = names.map((name, index) => name === pattern[index] ? match[index] : name) as typeof names;
    if (!isPattern(bound)) return [bound];
    throw new Mistake(`its alarm's clear has the pattern ${quote(names.join("."))}`, "use that of the expression");
  };
  const [instance] = instancesOf(parse(expr), { matching }, takesPatterns) ?? [];
  return instance === undefined ? expr : printed(instance.tree);
}
