// The link to the broker: what it has carried against its budget, and what waits to go over it.

import type { JSX } from "preact";
import { useMemo } from "preact/hooks";
import type { ByteCounts, UplinkSummary } from "../answers.ts";
import { Action } from "../parts/action.tsx";
import { Awaited, Badge, Card, Table } from "../parts/basics.tsx";
import { Plot } from "../parts/plot.tsx";
import { api, request, saveAs } from "../state/api.ts";
import { isAdmin, summary } from "../state/gateway.ts";
import { hrefOf } from "../state/location.ts";
import { useResource } from "../state/resource.ts";
import { counted, formatBytes } from "../words/format.ts";
import { plainText } from "../words/plain_text.ts";

const DAY_MS = 86_400_000;
const TRAFFIC_EVERY_MS = 15_000;
const BUDGET_ACTIONS = {
  none: "The budget holds nothing back.",
  thinning: "Readings are being thinned to stay within the budget.",
  holding: "Readings are being held back to stay within the budget. Alarms, counts and intervals still go.",
};

function bothWays({ sentBytes, receivedBytes }: ByteCounts): number {
  return sentBytes + receivedBytes;
}

export function monthBytesOf({ traffic }: UplinkSummary): number {
  return traffic === undefined ? 0 : bothWays(traffic.month);
}

export function LinkPage(): JSX.Element {
  const { uplink } = summary.value!;
  return (
    <>
      <div class="row">
        <h1>Data use</h1>
        <Badge {...uplink} />
        <span class="soft grow">
          {uplink.broker && (uplink.reason ? plainText(uplink.reason) : uplink.broker)}
        </span>
        {isAdmin.value && <a class="button" href={hrefOf("settings", "broker")}>Set the broker and the budget</a>}
      </div>
      {uplink.traffic === undefined
        ? (
          <Card title="This month">
            <p class="soft">No broker is set, so nothing is sent.</p>
          </Card>
        )
        : (
          <>
            <Month />
            <Days />
          </>
        )}
      <Backlog />
    </>
  );
}

function Month(): JSX.Element {
  const { uplink, time } = summary.value!;
  const [{ budget, traffic }, usedBytes, now] = [uplink, monthBytesOf(uplink), new Date(time)];
  const [startMs, endMs] = [0, 1].map((ahead) => Date.UTC(now.getUTCFullYear(), now.getUTCMonth() + ahead));
  const percent = (share: number): string => `${Math.round(100 * share)} %`;
  return (
    <Card title="This month">
      <div class="padded stack">
        <p class="figure">{formatBytes(usedBytes)}{budget && ` of ${formatBytes(budget.bytesPerMonth)}`}</p>
        {budget && (
          <meter
            aria-label="Share of the budget that is used"
            max={budget.bytesPerMonth}
            high={0.9 * budget.bytesPerMonth}
            optimum={0}
            value={usedBytes}
          />
        )}
        <p class={budget && budget.action !== "none" ? "warn" : "soft"}>
          {budget
            ? `${percent(usedBytes / budget.bytesPerMonth)} of the budget is used, and ${
              percent((time - startMs) / (endMs - startMs))
            } of the month has gone. ${BUDGET_ACTIONS[budget.action]}`
            : "No budget is set."}
        </p>
        <p class="soft">
          Today: {formatBytes(traffic!.today.sentBytes)} sent and {formatBytes(traffic!.today.receivedBytes)}{" "}
          received. This is the connection for readings, with an allowance for TCP and TLS. Its days and months are
          those of UTC.
        </p>
      </div>
    </Card>
  );
}

function Days(): JSX.Element {
  const history = useResource<Record<"days" | "months", Record<string, ByteCounts>>>("uplink/traffic", {
    everyMs: TRAFFIC_EVERY_MS,
  });
  const days = useMemo(() => Object.entries(history.data?.days ?? {}).sort(([a], [b]) => a.localeCompare(b)), [
    history.data,
  ]);
  const times = useMemo(() => days.map(([date]) => Date.parse(date) + DAY_MS), [days]);
  if (history.data === undefined) {
    return (
      <Card title="By day">
        <Awaited {...history} />
      </Card>
    );
  }
  if (days.length === 0) {
    return (
      <Card title="By day">
        <p class="soft">Days are counted once the gateway's clock is set.</p>
      </Card>
    );
  }
  const [unit, unitBytes] = days.some(([, bytes]) => bothWays(bytes) >= 1e6) ? ["MB", 1e6] : ["kB", 1e3];
  // Bars are as wide as the least step between two times, so the day before the first is there too.
  const padded = [times[0] - DAY_MS, ...times];
  return (
    <Card title="By day">
      <Plot
        label="Data by day"
        kind="bars"
        unit={unit}
        timeZone="UTC"
        fromMs={Math.min(padded[0], times.at(-1)! - 14 * DAY_MS)}
        toMs={times.at(-1)!}
        data={days}
        times={padded}
        columns={[[null, ...days.map(([, bytes]) => bothWays(bytes) / unitBytes)], padded.map(() => null)]}
        describe={(index) => index === 0 ? "" : `${days[index - 1][0]}: ${formatBytes(bothWays(days[index - 1][1]))}`}
      />
      <Table headings={["Month", "Sent", "Received", "In all"]}>
        {Object.entries(history.data.months).reverse().map(([month, bytes]) => (
          <tr key={month}>
            <th scope="row">{month}</th>
            <td>{formatBytes(bytes.sentBytes)} sent</td>
            <td>{formatBytes(bytes.receivedBytes)} received</td>
            <td>{formatBytes(bothWays(bytes))}</td>
          </tr>
        ))}
      </Table>
    </Card>
  );
}

function Backlog(): JSX.Element {
  const { store } = summary.value!;
  const download = async (): Promise<void> =>
    saveAs("backlog.csv", [(await request("GET", "messages/export?format=csv", { isLong: true })).bytes]);
  return (
    <Card title="Backlog" aside={<Badge {...store} />}>
      <div class="row">
        <p class="grow">
          {counted(store.messages, "message")} for the broker, in {formatBytes(store.diskBytes)} on the disk.{" "}
          {plainText(store.reason ?? "")}
        </p>
        <Action isForAll changesNothing doing="Exporting the backlog" work={download}>Export CSV</Action>
      </div>
      {store.setAside > 0 && (
        <div class="row">
          <p class="grow warn">The broker has refused {counted(store.setAside, "message")}, which are set aside.</p>
          <Action doing="Queueing them again" work={() => api("POST", "messages/set-aside/retry")}>
            Try them again
          </Action>
          <Action
            doing="Dropping them"
            warning={{
              title: "Drop the messages that are set aside?",
              text: `${counted(store.setAside, "message")} will be lost for good. An export has them.`,
            }}
            work={() => api("DELETE", "messages/set-aside")}
          >
            Drop them
          </Action>
        </div>
      )}
    </Card>
  );
}
