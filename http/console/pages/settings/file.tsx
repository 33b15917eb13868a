// The draft as the text of the file, for those who prefer it and for what no form can show.

import type { JSX } from "preact";
import { useEffect, useLayoutEffect, useRef } from "preact/hooks";
import { base, draft, EMPTY_DRAFT, ifUnchanged, textBody, type WholeDraft } from "../../draft/draft.ts";
import { isApplying, problems } from "../../draft/sync.ts";
import { soughtPath } from "../../forms/focus.ts";
import { Awaited, Card } from "../../parts/basics.tsx";
import { api, request } from "../../state/api.ts";
import { isAdmin } from "../../state/gateway.ts";
import { useResource } from "../../state/resource.ts";

/** Beyond this the lines get no numbers and no marks, which would make typing slow. */
const MAX_MARKED_LINES = 5000;

/** The draft's text, and that of the file which it was made from. */
async function fetchTexts(own: WholeDraft): Promise<{ text: string; over: string }> {
  if (!isAdmin.peek()) {
    const text = new TextDecoder().decode((await request("GET", "config", { isLong: true })).bytes);
    return { text, over: text };
  }
  const textOf = async (each: WholeDraft): Promise<string> =>
    (await api<{ text: string }>("POST", "config/draft/text", textBody(each), ifUnchanged())).text;
  const over = await textOf(EMPTY_DRAFT);
  return { text: own.origin === undefined && own.edits.length === 0 ? over : await textOf(own), over };
}

export function FileEditor(): JSX.Element {
  const { origin, edits } = draft.value;
  const typed = edits.length === 0 ? origin?.typed : undefined;
  const key = JSON.stringify([base.value!.version, origin?.snapshot, edits]);
  const fetched = useResource(key, { load: () => fetchTexts(draft.peek()), isPaused: typed !== undefined });
  const texts = typed ?? fetched.data;
  function type(value: string): void {
    const { over } = texts!;
    // A text area has only line feeds.
    const text = over.includes("\r\n") ? value.replaceAll("\n", "\r\n") : value;
    const isAsFile = text === over && origin?.snapshot === undefined;
    draft.value = {
      ...draft.peek(),
      edits: [],
      origin: isAsFile ? undefined : { snapshot: origin?.snapshot, typed: { text, over } },
    };
  }
  return (
    <>
      <h1>File</h1>
      <Card title="The configuration as text">
        <p class="help">
          It has the changes of the forms too. A secret is shown as a placeholder, and stays unless you replace that.
        </p>
        {texts ? <Editor text={texts.text.replaceAll("\r\n", "\n")} onText={type} /> : <Awaited {...fetched} />}
        <ul class="plain" aria-live="polite">
          {problems.value.map(({ file, line, path, cause, fix }, index) => (
            <li key={index}>
              {file
                ? `${file}, line ${line}`
                : <button type="button" onClick={() => soughtPath.value = [`${line}`]}>Line {line}</button>}{" "}
              <code>{path.join(".")}</code> <span class="bad">{cause}{fix && `: ${fix}`}</span>
            </li>
          ))}
        </ul>
      </Card>
    </>
  );
}

/** The same column of the same line, wherever that line now is. */
function caretAfter({ value, selectionStart }: HTMLTextAreaElement, text: string): number {
  const before = value.slice(0, selectionStart).split("\n");
  const [row, lines] = [before.length - 1, text.split("\n")];
  const own = value.split("\n")[row];
  const [found = Math.min(row, lines.length - 1)] = [...lines.keys()].filter((index) => lines[index] === own)
    .sort((a, b) => Math.abs(a - row) - Math.abs(b - row));
  return offsetOfLine(lines, found) + Math.min(before[row].length, lines[found].length);
}

function offsetOfLine(lines: string[], index: number): number {
  return lines.slice(0, index).reduce((sum, { length }) => sum + length + 1, 0);
}

/** A copy behind the text area gives it its size, the numbers of its lines and the marks. Both wrap alike. */
function Editor({ text, onText }: { text: string; onText(text: string): void }): JSX.Element {
  const [area, copy] = [useRef<HTMLTextAreaElement>(null), useRef<HTMLDivElement>(null)];
  const lines = text.split("\n");
  const faulty = new Set(problems.value.filter(({ file }) => file === undefined).map(({ line }) => line));
  const sought = soughtPath.value?.length === 1 ? Number(soughtPath.value[0]) : NaN;
  useEffect(() => {
    if (Number.isNaN(sought)) return;
    const offset = offsetOfLine(lines, sought - 1);
    soughtPath.value = undefined;
    area.current!.focus({ preventScroll: true });
    area.current!.setSelectionRange(offset, offset);
    copy.current?.children[sought - 1]?.scrollIntoView({ block: "center" });
  }, [sought]);
  // Setting another text would put the caret at its end, as when someone else's change is merged during typing.
  const caret = area.current !== null && area.current.value !== text ? caretAfter(area.current, text) : undefined;
  useLayoutEffect(() => void (caret !== undefined && area.current!.setSelectionRange(caret, caret)));
  const isMarked = lines.length <= MAX_MARKED_LINES;
  return (
    <div class={isMarked ? "editor" : "editor unmarked"}>
      {isMarked && (
        <div ref={copy} class="lines" aria-hidden="true">
          {lines.map((line, index) => (
            <div key={index} class={faulty.has(index + 1) ? "fault" : undefined}>{line}</div>
          ))}
        </div>
      )}
      <textarea
        ref={area}
        aria-label="Configuration"
        autocapitalize="off"
        spellcheck={false}
        readOnly={!isAdmin.value || isApplying.value}
        value={text}
        onInput={({ currentTarget }) => onText(currentTarget.value)}
      />
    </div>
  );
}
