import * as v from "valibot";
import { type Advice, adviceOf, formatAdvice } from "../../input/advice.ts";
import type { Field } from "../../input/fields.ts";
import type { LoadContext } from "../../input/load_context.ts";
import { type KeyPath, MAX_PROBLEMS, type Problem } from "../../input/problem.ts";
import { isUnresolved, placeOf, type Source } from "../../input/source.ts";
import { conceal } from "./conceal.ts";
import type { LeftOutPart } from "./config.ts";
import { stampOf } from "./fingerprint.ts";
import type { StandIns } from "./named_files.ts";

const WITHHELD = {
  cause:
    "it has errors, which are not shown from afar because it names a file that is private or outside the configuration's directory",
  fix: 'run "sluice check" on the gateway, or keep the file beside the configuration',
};

/** Collects the faults of one file, each with its place. */
export class Checker {
  /** Says, for each part that a lenient check has left out, why. */
  readonly leftOut: LeftOutPart[] = [];
  /** By the keys of the entry, joined with slashes. */
  readonly namedPaths = new Map<string, string[]>();
  readonly #shared = new Map<string, unknown>();
  readonly #quotable = new Map<string, boolean>();

  /** `mayQuote` says whether a message may repeat what is in a file. */
  constructor(
    readonly source: Source,
    readonly problems: Problem[],
    readonly resolvePath: (path: string) => string,
    readonly mayQuote: (file: string) => boolean,
    readonly options: { isLenient?: boolean; standIns?: StandIns } = {},
  ) {}

  /** Checks something that the gateway can run without. If the check is lenient, a fault leaves only that out. */
  async part<Value>(name: string, check: () => Promise<Value>): Promise<Value | undefined> {
    const known = this.problems.length;
    const value = await check();
    if (!this.options.isLenient || this.problems.length === known) return value;
    const [first] = conceal(this.problems.splice(known), this.source);
    const place = first.file === undefined ? "" : `${first.file}:${first.line}: `;
    this.leftOut.push({ name, message: `${name} is not running: ${place}${formatAdvice(first)}` });
    return undefined;
  }

  /** With `isLocal`, the entry's files can be chosen only on the gateway itself. */
  contextAt(path: KeyPath, isLocal = false): LoadContext {
    const id = path.join("/");
    let [hasPrivateFile, isWithheld] = [false, false];
    const withhold = (): void => {
      if (!isWithheld) this.report(path, WITHHELD);
      isWithheld = true;
    };
    return {
      shared: this.#shared,
      resolvePath: (typed) => {
        const file = this.resolvePath(typed);
        this.namedPaths.set(id, [...this.namedPaths.get(id) ?? [], file]);
        hasPrivateFile ||= !isLocal && !this.#mayQuote(file);
        return this.#placeOf(file);
      },
      report: (keys, cause, fix) => hasPrivateFile ? withhold() : this.report([...path, ...keys], { cause, fix }),
      reportInFile: (problem) => {
        const [file = problem.file] = this.options.standIns?.entries().find(([, other]) => other === problem.file) ??
          [];
        return hasPrivateFile || !this.#mayQuote(file) ? withhold() : this.#add({ ...problem, file });
      },
    };
  }

  /** Of the files that an entry has named. */
  stampsAt(...path: string[]): string {
    return (this.namedPaths.get(path.join("/")) ?? []).map((file) => stampOf(this.#placeOf(file))).join();
  }

  /** The files that devices have named. */
  deviceFiles(): string[] {
    return [...this.namedPaths].flatMap(([id, files]) => id.startsWith("devices/") ? files : []);
  }

  parse<Value>(schema: Field<Value>, input: unknown, path: KeyPath): Value | undefined {
    const result = v.safeParse(schema, input);
    if (result.success) return result.output;
    for (const issue of result.issues) {
      this.report([...path, ...(issue.path ?? []).map(({ key }) => String(key))], adviceOf(issue));
    }
    return undefined;
  }

  report(path: KeyPath, { cause, fix }: Advice): void {
    if (!isUnresolved(this.source, path)) this.#add({ ...placeOf(this.source, path), path, cause, fix });
  }

  // Each answer takes several system calls, and one file can have thousands of faults.
  #mayQuote(file: string): boolean {
    if (!this.#quotable.has(file)) this.#quotable.set(file, this.mayQuote(file));
    return this.#quotable.get(file)!;
  }

  #placeOf(file: string): string {
    return this.options.standIns?.get(file) ?? file;
  }

  #add(problem: Problem): void {
    if (this.problems.length < MAX_PROBLEMS) this.problems.push(problem);
  }
}
