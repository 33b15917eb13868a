// What is wrong with an input and how to mend it. The two stay apart until they are printed.

import type { BaseIssue } from "valibot";

export interface Advice {
  cause: string;
  /** Absent only where the cause is in a library's words. */
  fix?: string;
}

/** A valibot issue takes only text for its message, so the data is kept beside it. */
const adviceByIssue = new WeakMap<object, Advice>();

/** Every message about an input has this form. */
export function formatAdvice({ cause, fix }: Advice): string {
  return fix === undefined ? cause : `${cause}. Fix: ${fix}${/[.?]$/.test(fix) ? "" : "."}`;
}

/** The `message` for a valibot schema, action or issue. `adviceOf` gives the advice back. */
export function issueMessage<Issue extends object>(
  advice: Advice | ((issue: Issue) => Advice),
): (issue: Issue) => string {
  return (issue) => {
    const own = typeof advice === "function" ? advice(issue) : advice;
    adviceByIssue.set(issue, own);
    return formatAdvice(own);
  };
}

export function adviceOf(issue: BaseIssue<unknown>): Advice {
  return adviceByIssue.get(issue) ?? { cause: issue.message };
}
