// The configurations that have run before. Going back to one is a draft like any other.

import type { JSX } from "preact";
import { draft, EMPTY_DRAFT, hasChanges } from "../../draft/draft.ts";
import { discardDraft } from "../../draft/sync.ts";
import { Awaited, Badge, Card, Table } from "../../parts/basics.tsx";
import { confirmed } from "../../parts/dialog.tsx";
import { api } from "../../state/api.ts";
import { isAdmin, summary, timeZone } from "../../state/gateway.ts";
import { useResource } from "../../state/resource.ts";
import { formatDateTime } from "../../words/format.ts";

async function open(snapshot: number): Promise<void> {
  const isOwnWork = hasChanges.peek() &&
    (draft.peek().edits.length + draft.peek().lists.size > 0 || draft.peek().origin?.typed);
  const question = {
    title: "Open the snapshot?",
    text: "It takes the place of the changes that you have not applied.",
    verb: "Open",
  };
  if (isOwnWork && !await confirmed(question)) return;
  discardDraft();
  draft.value = { ...EMPTY_DRAFT, origin: { snapshot } };
}

export function Snapshots(): JSX.Element {
  const { version, filesVersion, state } = summary.value!.config;
  const snapshots = useResource<{ ids: number[] }>(`${version} ${filesVersion} ${state}`, {
    load: (signal) => api("GET", "config/snapshots", undefined, { signal }),
    subject: "snapshots",
  });
  return (
    <>
      <h1>Snapshots</h1>
      <Card title="Configurations that have run" aside={<span class="soft">Times in {timeZone.value}</span>}>
        <p class="help">
          Open one to see what going back would change. Applying it brings back its passwords and its point lists too.
        </p>
        {snapshots.data === undefined ? <Awaited {...snapshots} /> : (
          <Table headings={["Since", "", ""]}>
            {snapshots.data.ids.toReversed().map((id, index) => (
              <tr key={id}>
                <th scope="row">{formatDateTime(id, timeZone.value)}</th>
                <td>
                  {index === 0 && <Badge state={state === "trial" ? "before the trial" : "running"} severity="idle" />}
                </td>
                <td>
                  {draft.value.origin?.snapshot === id
                    ? <Badge state="open" severity="pending" />
                    : isAdmin.value && (
                      <button
                        type="button"
                        aria-label={`Open the snapshot of ${formatDateTime(id, timeZone.value)}`}
                        onClick={() => open(id)}
                      >
                        Open
                      </button>
                    )}
                </td>
              </tr>
            ))}
          </Table>
        )}
      </Card>
    </>
  );
}
