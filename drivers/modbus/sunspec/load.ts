// What can be known about a SunSpec device before it answers.

import { suggest } from "../../../core/base/text.ts";
import type { LoadContext } from "../../../core/input/load_context.ts";
import { applyOwnPoints } from "../own_points.ts";
import type { ListedPoint, TypedPoint } from "../point_schema.ts";
import type { Amendment } from "../schema.ts";
import { type Discovery, specOf } from "../settings.ts";
import { layOut, steadyType } from "./layout.ts";
import { MODELS } from "./models.ts";
import { openSunSpec } from "./client.ts";

/** Checks the entries that change SunSpec points, against a sample of each model. */
export function loadSunSpec(own: Record<string, TypedPoint | Amendment>, context: LoadContext): Discovery {
  const amendments = Object.entries(own).filter((entry): entry is [string, Amendment] => "changes" in entry[1]);
  const samples = amendments.length > 0 ? samplePoints() : new Map<string, ListedPoint>();
  const named = new Map<string, ListedPoint>();
  for (const [name, amendment] of amendments) {
    const sample = ["", "1"].map((number) => samples.get(name.replace(/(?<=^[a-z]+)\d+_/, `${number}_`))).find(Boolean);
    if (sample === undefined) {
      context.report(["points", name], "SunSpec has no such point", suggest(name, [...samples.keys()]));
      continue;
    }
    named.set(name, sample);
    applyOwnPoints(named, { [name]: amendment }, context, []);
  }
  const enabled = [...named].filter(([, { typed }]) => typed.enabled !== false);
  return {
    amendments: Object.fromEntries(amendments),
    specs: enabled.map(([name, { typed }]) => {
      const spec = steadyType(specOf(name, { order: "ABCD", ...typed }));
      return typed.exponentFrom === undefined ? spec : { ...spec, type: "float64" };
    }),
    rules: Object.fromEntries(enabled.map(([name, { typed }]) => [name, typed])),
    open: openSunSpec,
  };
}

function samplePoints(): Map<string, ListedPoint> {
  const samples = new Map<string, ListedPoint>();
  for (const [id, model] of Object.entries(MODELS)) {
    const length = model!.repeats ? model!.repeats.offset + model!.repeats.registers : 200;
    const { listed, hidden } = layOut([{ id: Number(id), address: 0, length }], "holding");
    for (const [name, point] of listed) if (!hidden.has(name) && !samples.has(name)) samples.set(name, point);
  }
  return samples;
}
