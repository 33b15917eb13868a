// Merges two people's changes to one text, line by line.

import { diffIndices } from "node-diff3";

export interface MergedText {
  /** Where both have changed the same lines, this has ours and `theirs` has theirs. */
  ours: string;
  theirs: string;
  /** The lines that both have changed. */
  disputes: { ours: string; theirs: string }[];
}

/** The lines from `start` to before `end` of the common text become `lines`. */
interface Hunk {
  isOurs: boolean;
  start: number;
  end: number;
  lines: string[];
}

/** Unlike in diff3, changes to neighbouring lines are no conflict: rows of a list and keys of a file stand alone. */
export function mergeText(ours: string, base: string, theirs: string): MergedText {
  const [ourLines, baseLines, theirLines] = [ours, base, theirs].map((text) => text.split(/\r?\n/));
  const hunks = [...hunksOf(baseLines, theirLines, false), ...hunksOf(baseLines, ourLines, true)]
    .sort((a, b) => a.start - b.start || a.end - b.end);
  const merged = { ours: [] as string[][], theirs: [] as string[][] };
  const disputes: MergedText["disputes"] = [];
  let done = 0;
  while (hunks.length > 0) {
    const group = [hunks.shift()!];
    const [{ start }, endOf] = [group[0], (): number => Math.max(...group.map(({ end }) => end))];
    while (hunks.length > 0 && (hunks[0].start < endOf() || isSameInsertion(hunks[0], group[0]))) {
      group.push(hunks.shift()!);
    }
    const [own, other] = [true, false].map((isOurs) => {
      const side = group.length === 1 ? group : group.filter((hunk) => hunk.isOurs === isOurs);
      return side.reduceRight(
        (lines, hunk) => lines.toSpliced(hunk.start - start, hunk.end - hunk.start, ...hunk.lines),
        baseLines.slice(start, endOf()),
      );
    });
    merged.ours.push(baseLines.slice(done, start), own);
    merged.theirs.push(baseLines.slice(done, start), other);
    if (own.length !== other.length || own.some((line, index) => line !== other[index])) {
      disputes.push({ ours: own.join("\n"), theirs: other.join("\n") });
    }
    done = endOf();
  }
  const textOf = (parts: string[][]): string =>
    [...parts.flat(), ...baseLines.slice(done)].join(ours.includes("\r\n") ? "\r\n" : "\n");
  return { ours: textOf(merged.ours), theirs: textOf(merged.theirs), disputes };
}

/** Lines that have been edited in place are a hunk each. */
function hunksOf(base: string[], changed: string[], isOurs: boolean): Hunk[] {
  return diffIndices(base, changed).flatMap(({ buffer1: [start, length], buffer2Content: lines }) =>
    length === lines.length
      ? lines.map((line, index) => ({ isOurs, start: start + index, end: start + index + 1, lines: [line] }))
      : [{ isOurs, start, end: start + length, lines }]
  );
}

function isSameInsertion(a: Hunk, b: Hunk): boolean {
  return a.start === b.start && a.end === b.end && a.lines.join("\n") === b.lines.join("\n");
}
