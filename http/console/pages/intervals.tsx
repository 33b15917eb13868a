// The records of a device's intervals, from the history.

import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { Action } from "../parts/action.tsx";
import { Awaited, Card, Select, Table } from "../parts/basics.tsx";
import { Pager } from "../parts/paging.tsx";
import { Plot } from "../parts/plot.tsx";
import { route } from "../state/api.ts";
import { summary, timeZone } from "../state/gateway.ts";
import { useResource } from "../state/resource.ts";
import { counted, formatDateTime, formatValue, startOfDay } from "../words/format.ts";
import { plainText } from "../words/plain_text.ts";
import { exportHistory } from "./history.tsx";

interface IntervalRow {
  /** The interval's end. */
  time: number;
  value: number | null;
  reason?: string;
  reading?: number;
  estimated?: boolean;
}

interface IntervalRange {
  from: number;
  to: number;
  samples: IntervalRow[];
  next?: number;
}

const RANGES = [["today", "Today"], ["yesterday", "Yesterday"], ["week", "7 days"], ["month", "This month"], [
  "lastMonth",
  "Last month",
]] as const;
type RangeName = typeof RANGES[number][0];
const EVERY_MS = 30_000;
const ROWS_ON_A_PAGE = 12;
const MAX_BARS = 3000;
const MAX_DECIMALS = 9;

/** Days and months are the gateway's own. */
function boundsOf(range: RangeName): string {
  const [year, month, day] = formatDateTime(summary.value!.time, timeZone.value).split(/[- ]/).map(Number);
  const days = {
    today: [[month, day], [month, day + 1]],
    yesterday: [[month, day - 1], [month, day]],
    week: [[month, day - 6], [month, day + 1]],
    month: [[month, 1], [month + 1, 1]],
    lastMonth: [[month - 1, 1], [month, 1]],
  }[range];
  const [from, to] = days.map(([month, day]) => Math.max(0, startOfDay(year, month, day, timeZone.value)));
  return `from=${from}&to=${to}`;
}

export function IntervalsCard({ device, points }: { device: string; points: string[] }): JSX.Element {
  const [chosen, setChosen] = useState(points[0]);
  const [range, setRange] = useState<RangeName>("today");
  const point = points.includes(chosen) ? chosen : points[0];
  const [series, bounds] = [`${point}_interval`, boundsOf(range)];
  const records = useResource<IntervalRange>(`${route`history/${device}/${series}`}?${bounds}`, { everyMs: EVERY_MS });
  const unit = useResource<{ unit?: string }>(route`devices/${device}/points/${point}`).data?.unit;
  return (
    <Card title="Intervals">
      <div class="row">
        <Select label="Counter" value={point} options={points.map((name) => [name, name])} onValue={setChosen} />
        <Select label="Period" value={range} options={RANGES} onValue={setRange} />
        <Action
          isForAll
          changesNothing
          doing={`Exporting the intervals of ${point}`}
          work={() => exportHistory(device, series, bounds)}
        >
          Export CSV
        </Action>
      </div>
      {records.data
        ? <Records key={`${point} ${range} ${unit}`} records={records.data} point={point} unit={unit} />
        : <Awaited {...records} />}
    </Card>
  );
}

function Records({ records, point, unit }: { records: IntervalRange; point: string; unit?: string }): JSX.Element {
  const [offset, setOffset] = useState(0);
  const { samples, from, to, next } = records;
  const at = (epochMs: number): string => formatDateTime(epochMs, timeZone.value).replace(/:00$/, "");
  if (samples.length === 0) return <p class="soft">The history has no interval that ended in this time.</p>;
  const sum = Number(samples.reduce((sum, { value }) => sum + Number(value), 0).toPrecision(15)).toFixed(MAX_DECIMALS);
  const [estimates, unread] = [
    samples.filter(({ estimated }) => estimated),
    samples.filter(({ value }) => value === null),
  ];
  const wordsOf = ({ value, reason, estimated }: IntervalRow): string =>
    value === null ? plainText(reason ?? "no value") : `${formatValue(value, unit)}${estimated ? " (estimated)" : ""}`;
  const [firstMs, lastMs] = [samples[0].time, samples.at(-1)!.time];
  // Intervals of seconds would have no width in a plot of days.
  const stepMs = (lastMs - firstMs) / (samples.length - 1);
  const [fromMs, toMs] = (to - from) / stepMs > MAX_BARS ? [firstMs - stepMs, lastMs] : [from, to];
  return (
    <>
      <p>
        <strong class="figure">{formatValue(Number(sum), unit)}</strong> in{" "}
        {counted(samples.length, "interval")}, which ended from {at(samples[0].time)} to {at(samples.at(-1)!.time)}.
        {estimates.length > 0 && <span class="warn spaced">Estimated, and shown in amber: {estimates.length}.</span>}
        {unread.length > 0 && <span class="bad spaced">With no value: {unread.length}.</span>}
        {next !== undefined && (
          <span class="warn spaced">The period has more intervals than are shown. The export has them all.</span>
        )}
      </p>
      <Plot
        label={`Intervals of ${point}`}
        kind="bars"
        unit={unit}
        timeZone={timeZone.value}
        fromMs={fromMs}
        toMs={toMs}
        data={records}
        times={samples.map(({ time }) => time)}
        columns={[false, true].map((isEstimate) =>
          samples.map(({ value, estimated = false }) =>
            value !== null && estimated === isEstimate ? Number(value) : null
          )
        )}
        describe={(index) => `Until ${at(samples[index].time)}: ${wordsOf(samples[index])}`}
      />
      <Table headings={["Ended", "Rise", "Counter at the end"]}>
        {samples.toReversed().slice(offset, offset + ROWS_ON_A_PAGE).map((row) => (
          <tr key={row.time}>
            <th scope="row">{at(row.time)}</th>
            <td>{wordsOf(row)}</td>
            <td class="soft">{row.reading !== undefined && formatValue(row.reading, unit)}</td>
          </tr>
        ))}
      </Table>
      <Pager offset={offset} limit={ROWS_ON_A_PAGE} count={samples.length} onOffset={setOffset} />
    </>
  );
}
