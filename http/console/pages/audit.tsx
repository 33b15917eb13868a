import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { Awaited, Badge, Card, Moment, Table } from "../parts/basics.tsx";
import { usePagedRows } from "../parts/paging.tsx";
import { timeZone } from "../state/gateway.ts";
import { useResource } from "../state/resource.ts";
import { formatDuration } from "../words/format.ts";
import { capitalised } from "../words/label.ts";
import { plainText } from "../words/plain_text.ts";

interface AuditLine {
  time: number;
  actor: string;
  action: string;
  target?: string;
  detail?: string;
  outcome: string;
}

const EVERY_MS = 3000;
const [FIRST_LIMIT, MAX_LIMIT] = [50, 5000];
/** For requests that are recorded by their route. */
const ROUTES: [RegExp, string][] = [
  [/^\/api\/pki\/([^/]+)\/(trust|reject|import|renew)$/, "$2 a certificate of $1"],
  [/^\/api\/devices\/([^/]+)\/commands\/send$/, "send a line to $1"],
  [/^\/api\/devices\/([^/]+)\/commands\/poll$/, "read $1"],
  [/^\/api\/devices\/([^/]+)\/commands\/(.+)$/, "run $2 on $1"],
  [/^\/api\/alarms\/([^/]+)\/([^/]+)\/acknowledge$/, "acknowledge the alarm $2 of $1"],
  [/^\/api\/apps\/([^/]+)\/(\w+)$/, "$2 the app $1"],
  [/^\/api\/tokens\/(\w+)\/rotate$/, "replace the $1 token"],
  [/^\/api\/store\/alarm$/, "clear the backlog's alarm"],
  [/^\/api\/messages\/set-aside\/retry$/, "queue the messages that were set aside"],
  [/^\/api\/messages\/set-aside$/, "drop the messages that were set aside"],
];

function whatOf({ action, target = "", detail }: AuditLine): string {
  const known = ROUTES.find(([pattern]) => pattern.test(target));
  const object = target.replace(
    /^on trial for (\d+) ms$/,
    (_, lengthMs) => `on a trial of ${formatDuration(Number(lengthMs))}`,
  );
  const what = known ? target.replace(...known) : `${action} ${object}`.trim();
  return capitalised(detail ? `${what}: ${detail.replace(/^\{"message":"(.*?)("\})?$/, "$1")}` : what);
}

export function AuditPage(): JSX.Element {
  const [limit, setLimit] = useState(FIRST_LIMIT);
  const audit = useResource<AuditLine[]>(`audit?limit=${limit}`, {
    everyMs: EVERY_MS * (limit === FIRST_LIMIT ? 1 : 10),
    subject: "audit",
  });
  const { rows, controls, footer } = usePagedRows(
    "audit trail",
    audit.data ?? [],
    (line) => `${line.actor} ${whatOf(line)} ${line.outcome}`,
  );
  const older = audit.data?.length === FIRST_LIMIT && (
    <button type="button" onClick={() => setLimit(MAX_LIMIT)}>Fetch older ones</button>
  );
  return (
    <>
      <h1>Audit trail</h1>
      <Card
        title="The latest writes and changes"
        kind="log"
        aside={
          <>
            <span class="soft">Times in {timeZone.value}</span>
            {older}
          </>
        }
      >
        {controls}
        {audit.data === undefined
          ? <Awaited {...audit} />
          : audit.data.length === 0
          ? <p class="soft">Nothing has been written or changed yet.</p>
          : (
            <Table headings={["Time", "By", "What", "Outcome"]}>
              {rows.map((line, index) => (
                <tr key={index}>
                  <th scope="row">
                    <Moment epochMs={line.time} />
                  </th>
                  <td class="soft">{line.actor}</td>
                  <td class="wide">{whatOf(line)}</td>
                  {line.outcome === "done"
                    ? (
                      <td>
                        <Badge state="done" severity="ok" />
                      </td>
                    )
                    : <td class="bad wide">{plainText(line.outcome)}</td>}
                </tr>
              ))}
            </Table>
          )}
        {footer}
      </Card>
    </>
  );
}
