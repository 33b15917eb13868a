// Where a device's points come from: a profile, a list in a file, or points that are typed here.

import type { JSX } from "preact";
import { bytesOf, draft, listName, setList, setValue, tree } from "../../draft/draft.ts";
import { fetchList } from "../../draft/rebase.ts";
import { verdict } from "../../draft/sync.ts";
import { decodeList } from "../../draft/table.ts";
import { isMap, mapAt, textAt, valueAt } from "../../draft/tree.ts";
import { Entries, KeyField } from "../../forms/form.tsx";
import { Errors, errorsAt, Frame, useSought } from "../../forms/frame.tsx";
import { childOf, type FormKey } from "../../forms/shape.ts";
import { Action, Progress } from "../../parts/action.tsx";
import { FileButton } from "../../parts/basics.tsx";
import { ask, confirmed } from "../../parts/dialog.tsx";
import { act, useActionQueue } from "../../state/actions.ts";
import { isAdmin } from "../../state/gateway.ts";
import { useResource } from "../../state/resource.ts";
import { counted } from "../../words/format.ts";
import { labelOf } from "../../words/label.ts";
import { runTool } from "./device_tools.tsx";
import { beginImport, type CleanListAdopter, ImportQuestions, isAsking } from "./list_import.tsx";
import { freeListName, ListTable } from "./list_table.tsx";

export const SOURCE_KEYS = ["points", "profile", "dbc"];
/** They say how the list before was read, and would be wrong for another. */
const LIST_SETTINGS = ["columns", "values", "sheet", "codePage", "halves"];
/** They answer questions about a list too. */
const ANSWERING_KEYS = ["table", "addressing", "order", "unitId"];
const MAX_LIST_BYTES = 4 * 1024 * 1024;

/** In words, what a new source would take the place of. */
function presentSources({ path }: FormKey, keys: string[]): string[] {
  return keys.flatMap((key) => {
    const value = valueAt(tree.peek(), [...path, key]);
    if (isMap(value)) return `the ${counted(Object.keys(value).length, "typed point")}`;
    if (typeof value !== "string") return [];
    const isEdited = draft.peek().lists.has(listName(value));
    return key === "profile" ? `the profile ${value}` : `${value}${isEdited ? ", which is not applied yet" : ""}`;
  });
}

/** Resolves to whether the device is to take the file. */
async function mayReplace(formKey: FormKey, key: string, file: { name: string; size: number }): Promise<boolean> {
  if (file.size > MAX_LIST_BYTES) throw new Error(`${file.name} is larger than 4 MiB. Split it.`);
  const present = presentSources(formKey, key === "points" ? ["profile", "points"] : [key]);
  const text = `It takes the place of ${present.join(" and ")}.`;
  return present.length === 0 || await confirmed({ title: `Use ${file.name}?`, text, verb: "Replace" });
}

/** The file gets a name that no other has, so that no other device's list is overwritten. */
async function adoptList(
  { path }: FormKey,
  key: string,
  fileName: string,
  content: string | Uint8Array,
  droppedKeys: string[],
): Promise<void> {
  const name = await freeListName(fileName);
  for (const other of droppedKeys) setValue([...path, other], undefined);
  setList(name, { content });
  setValue([...path, key], name);
}

/** A clean list has all the answers in its own columns. */
function adopterFor(formKey: FormKey, fileName: string, droppedKeys: string[]): CleanListAdopter {
  return async (csv, keys) => {
    const dropped = [...droppedKeys, ...LIST_SETTINGS, "addressing"];
    await adoptList(formKey, "points", fileName.replace(/(\.\w+)?$/, ".csv"), csv.replace(/^\ufeff/, ""), dropped);
    for (const [key, value] of Object.entries(keys)) setValue([...formKey.path, key], value);
  };
}

/** Asks what the device's present list leaves open, and makes a clean one of it. */
async function reviewList(formKey: FormKey, name: string): Promise<void> {
  const own = draft.peek().lists.get(name);
  const bytes = own ? bytesOf(own) : (await fetchList(name))?.bytes;
  if (bytes === undefined) throw new Error(`The gateway has no file ${name}.`);
  const entry = Object.entries(mapAt(tree.peek(), formKey.path));
  const settings = Object.fromEntries(entry.filter(([key]) => [...LIST_SETTINGS, ...ANSWERING_KEYS].includes(key)));
  await beginImport(formKey, { name, bytes, settings }, adopterFor(formKey, name.replace(/(?=\.\w+$)/, "-clean"), []));
}

/** For a driver that can ask a device what it has. */
async function listFromDevice(formKey: FormKey): Promise<void> {
  const { csv, count } = await runTool<{ csv: string; count: number }>(formKey, "list");
  if (count === 0) throw new Error("The device has nothing that can be a point.");
  if (!await mayReplace(formKey, "points", { name: `the device's ${counted(count, "point")}`, size: csv.length })) {
    return;
  }
  await adoptList(formKey, "points", `${formKey.path[1]}.csv`, csv, LIST_SETTINGS);
}

export function PointSources({ formKey, tools }: { formKey: FormKey; tools: string[] }): JSX.Element {
  const { path, shape } = formKey;
  const [fields, pointsKey] = [shape.fields!, childOf(formKey, "points")!];
  const points = valueAt(tree.value, pointsKey.path);
  const takesLists = "columns" in fields;
  const list = takesLists && typeof points === "string" ? listName(points) : undefined;
  const isByNames = !takesLists && (typeof points === "string" || Array.isArray(points));
  const count = verdict.value?.review?.pointCounts?.[path[1]];
  const target = `upload ${path[1]}`;
  const queue = useActionQueue(target);
  const holder = useSought<HTMLDivElement>(isByNames ? undefined : pointsKey.path);
  const upload = (key: string, file: File): Promise<void> =>
    act(target, {
      doing: `Reading ${file.name}`,
      changesNothing: true,
      async work(): Promise<void> {
        if (!await mayReplace(formKey, key, file)) return;
        const bytes = new Uint8Array(await file.arrayBuffer());
        if (key === "points" && tools.includes("survey")) {
          return await beginImport(formKey, { name: file.name, bytes }, adopterFor(formKey, file.name, ["profile"]));
        }
        const isText = key === "points" && !/\.xlsx$/i.test(file.name);
        const name = isText ? file.name.replace(/(\.\w+)?$/, ".csv") : file.name;
        const dropped = key === "points" ? ["profile", ...LIST_SETTINGS] : [];
        await adoptList(formKey, key, name, isText ? decodeList(bytes) ?? bytes : bytes, dropped);
      },
    });
  async function dropList(): Promise<void> {
    const text = `The device no longer reads the points of ${presentSources(formKey, ["points"])[0]}.`;
    if (!await confirmed({ title: "Stop using the list?", text, verb: "Stop using it" })) return;
    for (const key of ["points", ...LIST_SETTINGS]) setValue([...path, key], undefined);
  }
  return (
    <div class="padded stack">
      {("profile" in fields || "dbc" in fields) && (
        <div class="fields">
          {tools.includes("profiles") && isAdmin.value
            ? <ProfileChoice formKey={formKey} />
            : "profile" in fields && <KeyField formKey={childOf(formKey, "profile")!} />}
          {"dbc" in fields && <KeyField formKey={childOf(formKey, "dbc")!} />}
        </div>
      )}
      {isAdmin.value && (takesLists || "dbc" in fields) && (
        <div class="row">
          {tools.includes("list") && (
            <Action
              changesNothing
              doing={`Asking ${path[1]} for its points`}
              work={() => listFromDevice(formKey)}
            >
              List its points
            </Action>
          )}
          {takesLists && <FileButton label="Upload the maker's list" onFile={(file) => upload("points", file)} />}
          {"dbc" in fields && (
            <FileButton
              label="Upload a DBC file"
              accept=".dbc"
              onFile={(file) => upload("dbc", file)}
            />
          )}
          {list && tools.includes("survey") && (
            <Action
              changesNothing
              doing={`Reading ${list}`}
              work={() => reviewList(formKey, list)}
            >
              Settle its doubts, in a clean copy
            </Action>
          )}
          {list && <button type="button" onClick={dropList}>Stop using the list</button>}
          {takesLists && !list && (
            <span class="help">
              {tools.includes("survey") ? "CSV, XLSX, Home Assistant's YAML or Telegraf's TOML" : "CSV, EDE or XLSX"}
            </span>
          )}
          <Progress queue={queue} />
        </div>
      )}
      <ImportQuestions formKey={formKey} />
      {count !== undefined && count > 0 && (
        <p role="status">With these settings the device has {counted(count, "point")}.</p>
      )}
      <div class="stack" ref={holder}>
        {!isByNames && !isAsking(path[1]) && <Errors errors={errorsAt(pointsKey.path)} />}
        {list !== undefined
          ? <ListTable key={list} formKey={formKey} name={list} />
          : isByNames
          ? <KeyField formKey={pointsKey} />
          : (
            <>
              {!isMap(points) && !shape.required.includes("points") && <p class="help">{hintOf(formKey)}</p>}
              <Entries formKey={pointsKey} />
              {points === undefined && pointsKey.shape.items && <KeyField formKey={pointsKey} />}
            </>
          )}
      </div>
    </div>
  );
}

function hintOf({ path, shape }: FormKey): string {
  if ("pattern" in shape.fields!) return "A pattern's groups are the points. Add one here to give it a type or a unit.";
  const hasOwn = "columns" in shape.fields! && valueAt(tree.value, [...path, "profile"]) === undefined;
  return hasOwn
    ? "Or type the points here."
    : "The device has its points. Add one of their names here to give it limits or other rules.";
}

function ProfileChoice({ formKey }: { formKey: FormKey }): JSX.Element {
  const path = [...formKey.path, "profile"];
  const load = (): Promise<{ name: string; title: string }[]> => runTool(formKey, "profiles");
  const { data: profiles = [] } = useResource(`profiles of ${formKey.trail[0]}`, { load });
  const chosen = textAt(tree.value, path) ?? "";
  async function choose(select: HTMLSelectElement): Promise<void> {
    const [profile, [own]] = [select.value, presentSources(formKey, ["points"])];
    // The choice follows the draft, and a question may come first.
    select.value = chosen;
    const question = {
      title: `Use the profile ${profile}?`,
      text: `The device also has ${own}.`,
      answers: ["Keep both", "Use only the profile"],
    };
    const answer = profile !== "" && own !== undefined ? await ask(question) : "Keep both";
    if (answer === undefined) return;
    if (answer !== "Keep both") {
      for (const key of ["points", ...LIST_SETTINGS]) setValue([...formKey.path, key], undefined);
    }
    setValue(path, profile || undefined);
  }
  const { name, help } = labelOf([...formKey.trail, "profile"]);
  const isKnown = chosen === "" || profiles.some(({ name }) => name === chosen);
  return (
    <Frame name={name} help={help} errors={errorsAt(path)} path={path} isWide>
      {(attributes) => (
        <select {...attributes} value={chosen} onInput={({ currentTarget }) => choose(currentTarget)}>
          <option value="">None</option>
          {!isKnown && <option value={chosen}>{chosen}</option>}
          {profiles.map(({ name, title }) => <option key={name} value={name}>{title}</option>)}
        </select>
      )}
    </Frame>
  );
}
