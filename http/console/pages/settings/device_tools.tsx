// Trying a device of the draft out before it is applied: a scan and a test read. Neither writes to the device.

import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { PartState } from "../../answers.ts";
import { base, filesBody, listUsers, setValue, tree, usedLists } from "../../draft/draft.ts";
import { isSame, mapAt, textAt, valueAt } from "../../draft/tree.ts";
import { errorsAt } from "../../forms/frame.tsx";
import type { FormKey } from "../../forms/shape.ts";
import { placeWords } from "../../forms/wording.ts";
import { Action } from "../../parts/action.tsx";
import { Badge, Card, Table } from "../../parts/basics.tsx";
import { usePagedRows } from "../../parts/paging.tsx";
import { api, ApiError, route } from "../../state/api.ts";
import { counted, formatValue } from "../../words/format.ts";
import { plainText, sentence } from "../../words/plain_text.ts";

interface TestReading extends PartState {
  through?: string;
  points: Record<string, { value: number | boolean | string | null; quality: string; reason?: string; unit?: string }>;
}

interface ScanFind {
  label: string;
  keys: Record<string, string>;
}

/** They name points, which a device does not have yet while a tool looks for them. */
const AFTER_POINTS = ["intervals", "asset", "report", "columns", "values", "sheet"];

/** The device as the draft has it, with its port if that is not as it runs. */
function entryOf({ path }: FormKey, leftOut: readonly string[] = []): { device: object; port?: unknown } {
  const device = Object.fromEntries(Object.entries(mapAt(tree.value, path)).filter(([key]) => !leftOut.includes(key)));
  const portPath = ["ports", textAt(device, ["port"]) ?? ""];
  const [port, inFile] = [tree.value, base.value!.tree].map((each) => valueAt(each, portPath));
  return { device, port: isSame(port, inFile) ? undefined : port };
}

/** The gateway calls the device "draft", and the form has its own name for it. */
function inFormTerms({ path, trail }: FormKey, error: ApiError): Error {
  const [first] = error.problems ?? [];
  if (first === undefined) return error;
  const own = first.path[0] === "devices" ? [...path, ...first.path.slice(2).map(String)] : first.path.map(String);
  const [words = plainText(first.message, trail)] = errorsAt(own);
  return new Error(`Mend this first. ${placeWords(own)}: ${words}`);
}

export function runTool<Answer>(formKey: FormKey, tool: string, input?: object): Promise<Answer> {
  const body = { ...entryOf(formKey, AFTER_POINTS), input };
  return api<Answer>("POST", route`drivers/${formKey.trail[0]}/tools/${tool}`, body)
    .catch((error) => Promise.reject(inFormTerms(formKey, error)));
}

export function Scan({ formKey }: { formKey: FormKey }): JSX.Element {
  const [scan, setScan] = useState<{ share: number; found: ScanFind[]; end?: "finished" | "stopped" }>();
  const isStopped = useRef(false);
  useEffect(() => () => void (isStopped.current = true), []);
  async function run(): Promise<void> {
    isStopped.current = false;
    const found: ScanFind[] = [];
    try {
      for (let [step, steps] = [0, 1]; step < steps && !isStopped.current; step++) {
        setScan({ share: step / steps, found });
        const answer = await runTool<{ found: ScanFind[]; steps: number }>(formKey, "scan", { step });
        found.push(...answer.found);
        steps = answer.steps;
      }
    } catch (error) {
      isStopped.current = true;
      throw error;
    } finally {
      setScan({ share: 1, found, end: isStopped.current ? "stopped" : "finished" });
    }
  }
  function take({ keys }: ScanFind): void {
    isStopped.current = true;
    // A device that has its points is not given a profile's as well.
    const hasPoints = valueAt(tree.peek(), [...formKey.path, "points"]) !== undefined;
    for (const [key, value] of Object.entries(keys)) {
      if (key !== "profile" || !hasPoints) setValue([...formKey.path, key], value);
    }
  }
  return (
    <div class="row">
      <Action changesNothing doing="Scanning" target={`scan ${formKey.path[1]}`} work={run}>Scan for devices</Action>
      {scan && scan.end === undefined && (
        <>
          <progress aria-label="Progress of the scan" value={scan.share} />
          <button type="button" onClick={() => isStopped.current = true}>Stop</button>
        </>
      )}
      {scan?.found.map((find) => (
        <button key={find.label} type="button" class="primary" onClick={() => take(find)}>Use {find.label}</button>
      ))}
      {scan?.end === "finished" && scan.found.length === 0 && (
        <p class="warn">Nothing answered. Check the address, or the wiring, the baud rate and the parity.</p>
      )}
    </div>
  );
}

export function TestRead({ formKey }: { formKey: FormKey }): JSX.Element {
  const [test, setTest] = useState<{ subject: unknown[]; reading: TestReading }>();
  const name = formKey.path[1];
  const lists = usedLists.value.filter(([list]) => listUsers.value.get(list)?.includes(name));
  const subject = [JSON.stringify(entryOf(formKey)), ...lists.map(([, list]) => list)];
  // A result is of the settings that it was read with, and of no others.
  const reading =
    test?.subject.length === subject.length && subject.every((each, index) => each === test.subject[index])
      ? test.reading
      : undefined;
  const points = Object.entries(reading?.points ?? {});
  const bad = points.filter(([, { quality }]) => quality !== "good");
  const { rows, controls, footer } = usePagedRows(
    "test read",
    [...new Set([...bad, ...points])],
    ([name, { reason = "" }]) => `${name} ${reason}`,
  );
  async function read(): Promise<void> {
    setTest(undefined);
    const body = { ...entryOf(formKey), files: filesBody(lists) };
    const reading = await api<TestReading>("POST", route`drivers/${formKey.trail[0]}/read`, body)
      .catch((error) => Promise.reject(inFormTerms(formKey, error)));
    setTest({ subject, reading });
  }
  return (
    <Card title="Test read">
      <div class="row">
        <Action changesNothing doing="Reading" target={`test ${name}`} work={read}>Test read</Action>
        {reading === undefined
          ? <span class="help">It reads the device once with these settings. Nothing is written, stored or sent.</span>
          : (
            <>
              <Badge {...reading} />
              <span role="status">
                {counted(points.length, "point")}, {bad.length} bad.{" "}
                {reading.reason && sentence(plainText(reading.reason))}
                {reading.through && ` ${reading.through} is running, so this is from what it receives.`}
              </span>
            </>
          )}
      </div>
      {controls}
      {reading && (
        <Table headings={["Point", "Value", "Quality"]}>
          {rows.map(([name, { value, unit, quality, reason }]) => (
            <tr key={name}>
              <th scope="row">{name}</th>
              <td class={quality === "good" ? "value" : "soft wide"}>
                {quality === "good" ? formatValue(value, unit) : plainText(reason ?? "")}
              </td>
              <td>
                <Badge state={quality} severity={quality === "good" ? "ok" : "error"} />
              </td>
            </tr>
          ))}
        </Table>
      )}
      {footer}
    </Card>
  );
}
