// A device's own entries under `points`, laid over those of its profile.

import * as v from "valibot";
import { suggest } from "../../core/base/text.ts";
import { adviceOf } from "../../core/input/advice.ts";
import type { LoadContext } from "../../core/input/load_context.ts";
import type { ListedPoint, TypedPoint } from "./point_schema.ts";
import type { Amendment } from "./schema.ts";

/** An entry with a place adds a point or replaces one. One without changes only the keys that it has. */
export function applyOwnPoints(
  listed: Map<string, ListedPoint>,
  own: Record<string, TypedPoint | Amendment>,
  context: Pick<LoadContext, "report">,
  warnings: string[],
): void {
  for (const [name, entry] of Object.entries(own)) {
    const report: ListedPoint["report"] = (key, cause, fix) =>
      context.report(["points", name, ...key ? [key] : []], cause, fix);
    const before = listed.get(name);
    if (!("changes" in entry)) {
      if (before && !entry.hasOwnType && before.typed.type !== entry.type) {
        warnings.push(
          `points.${name} replaces the profile's ${before.typed.type} and has no type, so it is read as a ${entry.type}. ` +
            'Add "type:", or leave out its address to keep all the keys that it does not give.',
        );
      }
      listed.set(name, { name, typed: entry, report });
    } else if (before?.source === undefined) {
      report(
        undefined,
        "the profile has no such point to change",
        `add "address:" or "register:" for a new one, or else ${suggest(name, [...listed.keys()])}`,
      );
    } else {
      const { keys, schema } = before.source;
      const { success, output, issues = [] } = v.safeParse(schema, { ...keys, ...entry.changes });
      reportIssues(issues, report);
      // To give the scale is to answer the doubt about it.
      const doubt = "scale" in entry.changes || "type" in entry.changes ? undefined : before.typed.doubt;
      if (success) {
        listed.set(name, { name, typed: { ...output, doubt, isAddressSure: before.typed.isAddressSure }, report });
      }
    }
  }
}

export function reportIssues(issues: readonly v.BaseIssue<unknown>[], report: ListedPoint["report"]): void {
  for (const issue of issues) {
    const { cause, fix = "correct it" } = adviceOf(issue);
    report(issue.path?.[0].key as string | undefined, cause, fix);
  }
}
