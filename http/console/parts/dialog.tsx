// A question that must be answered before something dangerous is done.

import { signal } from "@preact/signals";
import type { ComponentChildren, JSX } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";

export interface DialogQuestion {
  title: string;
  /** What will happen. */
  text: ComponentChildren;
  /** The labels of the buttons that go ahead. There is always one that cancels. */
  answers: string[];
}

const open = signal<DialogQuestion & { resolve(answer: string | undefined): void }>();

/** Resolves to one of the answers, or to nothing if the user cancels. */
export function ask(question: DialogQuestion): Promise<string | undefined> {
  open.peek()?.resolve(undefined);
  return new Promise((resolve) => open.value = { ...question, resolve });
}

export async function confirmed(
  { verb, ...question }: Omit<DialogQuestion, "answers"> & { verb: string },
): Promise<boolean> {
  return await ask({ ...question, answers: [verb] }) !== undefined;
}

export function Dialog(): JSX.Element {
  const question = open.value;
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => void (question && !dialog.current!.open && dialog.current!.showModal()), [question]);
  const answer = (label?: string): void => {
    dialog.current!.close();
    open.value = undefined;
    question?.resolve(label);
  };
  return (
    <dialog ref={dialog} aria-labelledby="dialog-title" onCancel={() => answer()}>
      {question && (
        <div class="stack">
          <h2 id="dialog-title">{question.title}</h2>
          <div class="stack">{question.text}</div>
          <div class="row end">
            <button type="button" onClick={() => answer()}>Cancel</button>
            {question.answers.map((label) => (
              <button
                key={label}
                type="button"
                class="primary"
                onClick={() => answer(label)}
              >
                {label}
              </button>
            ))}
          </div>
        </div>
      )}
    </dialog>
  );
}
