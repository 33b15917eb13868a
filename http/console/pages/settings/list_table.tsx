// A point list as a table. Its edits are part of the draft, and are applied with the rest.

import type { JSX } from "preact";
import { useEffect, useMemo, useRef, useState } from "preact/hooks";
import { bytesOf, draft, listUsers, setList, setValue, tree } from "../../draft/draft.ts";
import { fetchList } from "../../draft/rebase.ts";
import { problems } from "../../draft/sync.ts";
import { type EditableTable, padded, parseTable, widthOf, withColumn, withRow } from "../../draft/table.ts";
import { freeName, textAt } from "../../draft/tree.ts";
import { soughtPath, takeFocus } from "../../forms/focus.ts";
import { Errors } from "../../forms/frame.tsx";
import { AS_TYPED } from "../../forms/inputs.tsx";
import type { FormKey } from "../../forms/shape.ts";
import { problemWords } from "../../forms/wording.ts";
import { Action } from "../../parts/action.tsx";
import { Awaited, Select } from "../../parts/basics.tsx";
import { Filter, Pager } from "../../parts/paging.tsx";
import { api, saveAs } from "../../state/api.ts";
import { isAdmin, summary } from "../../state/gateway.ts";
import { useResource } from "../../state/resource.ts";
import { counted } from "../../words/format.ts";
import { knownLabel } from "../../words/label.ts";

const ROWS_ON_A_PAGE = 25;
/** In a maker's list these keys have other meanings too, so their columns get headings that have only one. */
const HEADINGS: Record<string, string> = { address: "wireAddress", scale: "multiplier", decimals: "roundTo" };

/** A name that the gateway takes, and that neither it nor the draft has yet. */
export async function freeListName(wished: string): Promise<string> {
  const taken = [
    ...(await api<{ name: string }[]>("GET", "config/files")).map(({ name }) => name),
    ...listUsers.peek().keys(),
  ];
  const [, stem, ending] = /^(?:.*\/)?(.*?)(\.\w+)?$/.exec(wished)!;
  const plain = stem.replace(/[^\p{L}\p{N}_]+/gu, "-").replace(/^-|-$/g, "").slice(0, 60) || "points";
  return freeName(plain, (name) => taken.includes(name + ending.toLowerCase())) + ending.toLowerCase();
}

export function ListTable({ formKey, name }: { formKey: FormKey; name: string }): JSX.Element {
  const own = draft.value.lists.get(name);
  const codePage = textAt(tree.value, [...formKey.path, "codePage"]);
  const load = (signal: AbortSignal): Promise<{ list?: Awaited<ReturnType<typeof fetchList>> }> =>
    fetchList(name, codePage, signal).then((list) => ({ list }));
  const stored = useResource(`${name} ${codePage} ${summary.value!.config.filesVersion} ${own === undefined}`, {
    load,
    subject: name,
    isPaused: own !== undefined,
  });
  const { list } = stored.data ?? {};
  const content = own?.content ?? list?.text ?? list?.bytes;
  const table = useMemo(() => typeof content === "string" ? parseTable(content) : undefined, [content]);
  const others = listUsers.value.get(name)?.filter((device) => device !== formKey.path[1]) ?? [];
  if (content === undefined) {
    return stored.data ? <p class="soft">The gateway has no file {name}.</p> : <Awaited {...stored} />;
  }
  const change = (text: string): void =>
    setList(name, { content: text, over: own ? own.over : { version: list!.version, text: list!.text } });
  async function copy(): Promise<void> {
    const free = await freeListName(name.replace(/(?=\.\w+$)/, `-${formKey.path[1]}`));
    setList(free, { content: content! });
    setValue([...formKey.path, "points"], free);
    // What has been typed for this device goes with the copy, and leaves the others' list alone.
    if (own?.over?.text !== undefined) setList(name, { ...own, content: own.over.text });
  }
  const download = (): Promise<void> => Promise.resolve(saveAs(name, [(own ? bytesOf(own) : list!.bytes) as BlobPart]));
  return (
    <div class="stack">
      <div class="row">
        <h3 class="grow">{name}</h3>
        <Action isForAll changesNothing doing={`Saving ${name}`} work={download}>Download</Action>
      </div>
      {others.length > 0 && (
        <div class="banner warn">
          <span>
            This list is also that of {others.join(", ")}. An edit here changes {others.length > 1 ? "their" : "its"}
            {" "}
            points too.
          </span>
          <Action changesNothing doing="Copying the list" work={copy}>Make a copy for this device</Action>
        </div>
      )}
      {table === undefined || table.rows.length === 0
        ? (
          <>
            <p class="soft">
              Only a CSV file can be edited here. Make a clean copy of this one, or download it, edit it and upload it
              again.
            </p>
            <Errors
              errors={problems.value.filter(({ file }) => file === name).map((each) =>
                `Line ${each.line}: ${problemWords(each)}`
              )}
            />
          </>
        )
        : <Grid formKey={formKey} name={name} table={table} onText={change} />}
    </div>
  );
}

function Grid(
  { formKey, name, table, onText }: {
    formKey: FormKey;
    name: string;
    table: EditableTable;
    onText(text: string): void;
  },
): JSX.Element {
  const { rows, headerIndex } = table;
  const [view, setView] = useState({ filter: "", offset: 0 });
  const [newHeading, setNewHeading] = useState("");
  const width = widthOf(table);
  const header = padded(rows[headerIndex].cells, width).slice(0, width);
  const wordsOf = (heading: string): string => {
    const key = Object.keys(HEADINGS).find((key) => HEADINGS[key] === heading) ?? heading;
    return knownLabel([...formKey.trail, "points", key])?.name ?? (heading === "name" ? "Name" : heading);
  };
  // A row that is being edited stays in view, even once it no longer passes the filter.
  const passing = useMemo(
    () =>
      [...rows.keys()].filter((index) =>
        index > headerIndex && rows[index].text.toLowerCase().includes(view.filter.toLowerCase())
      ),
    [view.filter, rows.length, headerIndex],
  );
  const offset = Math.min(view.offset, Math.max(0, Math.ceil(passing.length / ROWS_ON_A_PAGE) - 1) * ROWS_ON_A_PAGE);
  const shown = passing.slice(offset, offset + ROWS_ON_A_PAGE);
  const sought = soughtPath.value?.[0] === name
    ? Math.max(headerIndex + 1, rows.findLastIndex(({ line }) => line <= Number(soughtPath.value![1])))
    : -1;
  if (sought >= 0 && sought < rows.length && !shown.includes(sought)) {
    const position = sought - headerIndex - 1;
    setView({ filter: "", offset: position - position % ROWS_ON_A_PAGE });
  }
  const soughtRow = useRef<HTMLTableRowElement>(null);
  useEffect(() => void (shown.includes(sought) && takeFocus(soughtRow.current)));
  const own = problems.value.filter(({ file }) => file === name);
  const errorsIn = (index: number): string[] =>
    own.filter(({ line }) => line >= rows[index].line && line < (rows[index + 1]?.line ?? Infinity)).map(problemWords);
  const elsewhere = own.filter(({ line }) =>
    !shown.some((index) => line >= rows[index].line && line < (rows[index + 1]?.line ?? Infinity))
  );
  const pointKeys = Object.keys(formKey.shape.fields!.points.entries!.fields!).map((key) => HEADINGS[key] ?? key);
  const addable = pointKeys.filter((heading) =>
    !header.some((each) => each.trim().toLowerCase() === heading.toLowerCase())
  );
  function addRow(): void {
    onText(withRow(table, rows.length, padded([], width)));
    soughtPath.value = [name, `${Number.MAX_SAFE_INTEGER}`];
  }
  return (
    <>
      <div class="row">
        <Filter noun="rows" value={view.filter} onValue={(filter) => setView({ filter, offset: 0 })} />
        <span class="soft">{counted(rows.length - headerIndex - 1, "row")}</span>
      </div>
      <Errors errors={elsewhere.slice(0, 5).map((each) => `Line ${each.line}: ${problemWords(each)}`)} />
      <div class="grid" role="region" aria-label={`Rows of ${name}`} tabindex={0}>
        <table>
          <thead>
            <tr>
              <th scope="col">Line</th>
              {header.map((heading, column) => <th key={column} scope="col">{wordsOf(heading)}</th>)}
              <td />
            </tr>
          </thead>
          {shown.map((index) => {
            const [{ line, cells }, errors] = [rows[index], errorsIn(index)];
            return (
              <tbody key={index}>
                <tr ref={index === sought ? soughtRow : undefined}>
                  <th scope="row" class="soft">{line}</th>
                  {header.map((heading, column) => (
                    <td key={column}>
                      <input
                        {...AS_TYPED}
                        aria-label={`${wordsOf(heading)} in line ${line}`}
                        aria-invalid={errors.length > 0}
                        readOnly={!isAdmin.value}
                        size={Math.min(
                          40,
                          Math.max(6, ...shown.map((other) => rows[other].cells[column]?.length ?? 0)),
                        )}
                        value={cells[column] ?? ""}
                        onInput={({ currentTarget }) =>
                          onText(withRow(table, index, padded(cells, column + 1).with(column, currentTarget.value)))}
                      />
                    </td>
                  ))}
                  <td>
                    {isAdmin.value && (
                      <button
                        type="button"
                        class="quiet"
                        aria-label={`Remove line ${line}`}
                        onClick={() => onText(withRow(table, index))}
                      >
                        Remove
                      </button>
                    )}
                  </td>
                </tr>
                {errors.length > 0 && (
                  <tr>
                    <td colspan={width + 2}>
                      <Errors errors={errors} />
                    </td>
                  </tr>
                )}
              </tbody>
            );
          })}
        </table>
      </div>
      <Pager
        offset={offset}
        limit={ROWS_ON_A_PAGE}
        count={passing.length}
        onOffset={(offset) => setView({ ...view, offset })}
      />
      {isAdmin.value && (
        <div class="row">
          <button type="button" onClick={addRow}>Add a row</button>
          <Select
            label="Column to add"
            value={addable.includes(newHeading) ? newHeading : ""}
            options={[["", "Choose a column…"], ...addable.map((heading) => [heading, wordsOf(heading)] as const)]}
            onValue={setNewHeading}
          />
          {addable.includes(newHeading) && (
            <button type="button" onClick={() => onText(withColumn(table, newHeading))}>Add the column</button>
          )}
        </div>
      )}
    </>
  );
}
