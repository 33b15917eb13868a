// An expression as a sum of pieces, each times a constant.

import type { InputTerm, Term } from "./term.ts";

export interface Piece {
  factor: number;
  term: Term;
}

export interface LinearForm {
  pieces: Piece[];
  offset: number;
}

// A chain of points that each name the one before twice would otherwise double at every link.
const MAX_PIECES = 5000;

/** `expand` may give the expression of a computed point, to stand in its place. */
export function linearFormOf(term: Term, expand: (input: InputTerm) => Term | undefined = () => undefined): LinearForm {
  let expansions = 0;
  const formOf = (term: Term): LinearForm => {
    const whole = { pieces: [{ factor: 1, term }], offset: 0 };
    if (term.kind === "constant") return typeof term.value === "number" ? { pieces: [], offset: term.value } : whole;
    if (term.kind === "input") {
      const expanded = expansions++ < MAX_PIECES ? expand(term) : undefined;
      return expanded === undefined ? whole : formOf(expanded);
    }
    if (!["+", "-", "*", "/", "sum", "mean"].includes(term.name)) return whole;
    const forms = term.args.map(formOf);
    const [left, right] = forms;
    if (term.name === "-") return sumOf([left, scaled(right, -1)]);
    if (term.name === "*" && left.pieces.length === 0) return scaled(right, left.offset);
    if (term.name === "*") return right.pieces.length === 0 ? scaled(left, right.offset) : whole;
    if (term.name === "/") {
      return right.pieces.length === 0 && right.offset !== 0 ? scaled(left, 1 / right.offset) : whole;
    }
    return scaled(sumOf(forms), term.name === "mean" ? 1 / forms.length : 1);
  };
  return formOf(term);
}

/** The reverse of `linearFormOf`, without the offset. */
export function termOfPieces(pieces: readonly Piece[]): Term {
  const args = pieces.map(({ factor, term }): Term =>
    factor === 1 ? term : numberCall("*", [{ kind: "constant", type: "number", value: factor }, term])
  );
  return args.length === 1 ? args[0] : numberCall("sum", args);
}

export function numberCall(name: string, args: Term[]): Term {
  return { kind: "call", type: "number", name, args };
}

function scaled({ pieces, offset }: LinearForm, by: number): LinearForm {
  return { pieces: pieces.map(({ factor, term }) => ({ factor: factor * by, term })), offset: offset * by };
}

function sumOf(forms: readonly LinearForm[]): LinearForm {
  return { pieces: forms.flatMap(({ pieces }) => pieces), offset: forms.reduce((sum, { offset }) => sum + offset, 0) };
}
