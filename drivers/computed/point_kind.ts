import type { PointKind } from "../../core/pipeline/points/point.ts";
import { linearFormOf } from "./linear.ts";
import type { InputTerm, Term } from "./term.ts";

const KINDS_OF_CALLS: Record<string, PointKind | undefined> = { increase: "counter", integral: "total" };

/** What an expression is, if it is a sum of scaled parts whose kinds are known and go together. */
export function kindOfTerm(
  term: Term,
  kindOfInput: (input: InputTerm) => PointKind | undefined,
): PointKind | undefined {
  const { pieces } = linearFormOf(term);
  const kinds = new Set(
    pieces.map(({ term }) =>
      term.kind === "input" ? kindOfInput(term) : term.kind === "call" ? KINDS_OF_CALLS[term.name] : undefined
    ),
  );
  if (kinds.size === 0 || kinds.has(undefined)) return undefined;
  if (kinds.has("level")) return kinds.size === 1 ? "level" : undefined;
  // When one of several counters is reset, their sum falls, but not to 0 as a counter does.
  const rises = pieces.every(({ factor, term }) => factor > 0 && (term.kind === "call" || pieces.length === 1));
  return rises && !kinds.has("total") ? "counter" : "total";
}
