// Merges two people's changes to one text, line by line.

import { diff3Merge } from "node-diff3";

export interface MergedText {
  /** Where both have changed the same lines, this has ours and `theirs` has theirs. */
  ours: string;
  theirs: string;
  /** The lines that both have changed. */
  disputes: { ours: string; theirs: string }[];
}

export function mergeText(ours: string, base: string, theirs: string): MergedText {
  const [ourLines, baseLines, theirLines] = [ours, base, theirs].map((text) => text.split(/\r?\n/));
  const regions = diff3Merge(ourLines, baseLines, theirLines).map(({ ok, conflict }) =>
    ok ? { ours: ok, theirs: ok } : lineByLine(conflict!.a, conflict!.o, conflict!.b)
  );
  const lineEnd = ours.includes("\r\n") ? "\r\n" : "\n";
  return {
    ours: regions.flatMap(({ ours }) => ours).join(lineEnd),
    theirs: regions.flatMap(({ theirs }) => theirs).join(lineEnd),
    disputes: regions.filter(({ ours, theirs }) => ours.join("\n") !== theirs.join("\n"))
      .map(({ ours, theirs }) => ({ ours: ours.join("\n"), theirs: theirs.join("\n") })),
  };
}

/** diff3 takes changes to neighbouring lines for a conflict. Rows of a list and keys of a file stand alone. */
function lineByLine(ours: string[], base: string[], theirs: string[]): { ours: string[]; theirs: string[] } {
  if (ours.length !== base.length || theirs.length !== base.length) return { ours, theirs };
  return {
    ours: ours.map((line, index) => line === base[index] ? theirs[index] : line),
    theirs: theirs.map((line, index) => line === base[index] ? ours[index] : line),
  };
}
