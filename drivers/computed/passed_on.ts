// A computed point that is only another point, perhaps scaled. As a counter it has that one's steps and wrap.

import type { Quantisation } from "../../core/pipeline/devices/driver.ts";
import { Scaling } from "../../core/pipeline/points/decimal.ts";
import { linearFormOf } from "./linear.ts";
import type { InputTerm, Term } from "./term.ts";

export interface PassedOn {
  /** Where its source is read, and how it is scaled. */
  place: unknown;
  quantisation?: Quantisation;
}

export function passedOnBy(term: Term, sourceOf: (input: InputTerm) => PassedOn | undefined): PassedOn | undefined {
  const { pieces: [piece, ...others], offset } = linearFormOf(term);
  const isScaledInput = others.length === 0 && piece?.factor > 0 && Number.isFinite(piece.factor + offset);
  const source = isScaledInput && piece.term.kind === "input" ? sourceOf(piece.term) : undefined;
  if (source === undefined) return undefined;
  const steps = source.quantisation;
  const quantisation = steps && {
    scale: new Scaling(piece.factor, 0).apply(steps.scale),
    offset: new Scaling(piece.factor, offset).apply(steps.offset),
    wrapAt: steps.wrapAt,
  };
  return { place: [source.place, piece.factor, offset], quantisation };
}
