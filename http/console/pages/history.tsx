// A point's recorded readings: the mean as a line, within a band from the least to the greatest.

import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { PointRow } from "../answers.ts";
import { Action } from "../parts/action.tsx";
import { Awaited, Card, Select } from "../parts/basics.tsx";
import { Plot } from "../parts/plot.tsx";
import { api, request, route, saveAs } from "../state/api.ts";
import { isAdmin, timeZone } from "../state/gateway.ts";
import { hrefOf } from "../state/location.ts";
import { useResource } from "../state/resource.ts";
import { counted, formatDateTime, formatDuration, formatValue } from "../words/format.ts";

interface Bucket {
  time: number;
  min: number | null;
  mean: number | null;
  max: number | null;
  clockUnset?: boolean;
}

interface Thinned {
  from: number;
  to: number;
  buckets: Bucket[];
  gaps: { from: number; to: number }[];
  damagedBlocks?: number;
  /** Whether it begins later than was asked, because nothing is recorded before. */
  isShortened?: boolean;
}

const RANGES = [["-5m", "5 minutes"], ["-1h", "1 hour"], ["-6h", "6 hours"], ["-24h", "24 hours"], ["-7d", "7 days"], [
  "-31d",
  "31 days",
]] as const;
const BUCKETS = 400;
const MAX_LISTED_GAPS = 3;

export function NoHistory({ hasIntervals }: { hasIntervals: boolean }): JSX.Element {
  return (
    <Card title="History">
      <p class="soft">
        The gateway keeps no history, so there are no plots{hasIntervals && ", and intervals go only to the broker"}.
        {" "}
        {isAdmin.value && <a href={hrefOf("settings", "storage")}>Switch the history on</a>}
      </p>
    </Card>
  );
}

/** Saves all pages of a range as one CSV file. */
export async function exportHistory(device: string, point: string, range: string): Promise<void> {
  const parts: string[] = [];
  for (let query = `?${range}&format=csv`; query !== "";) {
    const { bytes, headers } = await request("GET", route`history/${device}/${point}` + query, { isLong: true });
    const text = new TextDecoder().decode(bytes);
    parts.push(parts.length === 0 ? `\ufeff${text}` : text.slice(text.indexOf("\n") + 1));
    query = /<(.*)>/.exec(headers.get("link") ?? "")?.[1] ?? "";
  }
  saveAs(`${device}-${point}.csv`, parts);
}

/** A history that fills only the end of the range gets the whole width of the plot. */
async function fetchThinned(path: string, range: string, signal: AbortSignal): Promise<Thinned> {
  const since = (from: string | number): Promise<Thinned> =>
    api("GET", `${path}?from=${from}&buckets=${BUCKETS}`, undefined, { signal });
  let history = await since(range);
  // A first bucket that is wide may begin long before its first reading.
  for (let round = 0; round < 2 && history.buckets[0]?.time > (history.from + history.to) / 2; round++) {
    history = { ...await since(history.buckets[0].time), isShortened: true };
  }
  return history;
}

/** `points` are those that the page shows. */
export function HistoryCard({ device, points }: { device: string; points: PointRow[] }): JSX.Element | null {
  const [chosen, setChosen] = useState<PointRow | undefined>(undefined);
  const [range, setRange] = useState<typeof RANGES[number][0]>("-1h");
  // The first point stays the choice when the page's order changes.
  if (chosen === undefined && points.length > 0) setChosen(points.find(({ value }) => value !== null) ?? points[0]);
  const path = chosen && route`history/${device}/${chosen.name}`;
  const everyMs = range === "-5m" ? 5000 : range === "-1h" ? 15_000 : 120_000;
  const history = useResource(path && `${path} ${range}`, {
    everyMs,
    load: (signal) => fetchThinned(path!, range, signal),
  });
  if (chosen === undefined) return null;
  const offered = points.some(({ name }) => name === chosen.name) ? points : [chosen, ...points];
  return (
    <Card title="History">
      <div class="row">
        <Select
          label="Point to plot"
          value={chosen.name}
          options={offered.map(({ name }) => [name, name])}
          onValue={(name) => setChosen(offered.find((point) => point.name === name))}
        />
        <Select label="Time range" value={range} options={RANGES} onValue={setRange} />
        <Action
          isForAll
          changesNothing
          doing={`Exporting ${chosen.name}`}
          work={() => exportHistory(device, chosen.name, `from=${range}`)}
        >
          Export CSV
        </Action>
      </div>
      {history.data ? <HistoryPlot history={history.data} point={chosen} /> : <Awaited {...history} />}
    </Card>
  );
}

function HistoryPlot({ history, point: { name, unit } }: { history: Thinned; point: PointRow }): JSX.Element {
  const { from, to, gaps, damagedBlocks, isShortened } = history;
  const [zone, widthMs] = [timeZone.value, Math.ceil((to - from) / BUCKETS)];
  const buckets = history.buckets.filter(({ mean }) => mean !== null);
  if (buckets.length === 0) return <p class="soft">No number has been recorded in this time.</p>;
  // A gap breaks the line even where the buckets on both sides of it are neighbours.
  const breaks = gaps.map((gap): Bucket & { gap?: typeof gap } => ({
    time: (gap.from + gap.to) / 2,
    min: null,
    mean: null,
    max: null,
    gap,
  }));
  const centred = buckets.map((bucket): typeof breaks[number] => ({
    ...bucket,
    time: Math.min(to, bucket.time + widthMs / 2),
  }));
  const rows = [...centred, ...breaks].sort((a, b) => a.time - b.time);
  const figure = (value: number | null): number => Number(value!.toPrecision(7));
  const gapWords = (gap: { from: number; to: number }): string =>
    `${formatDuration(gap.to - gap.from)} from ${formatDateTime(gap.from, zone)}`;
  function describe(index: number): string {
    const { time, min, mean, max, gap, clockUnset } = rows[index];
    if (gap) return `No good reading for ${gapWords(gap)}`;
    const spread = min === max ? "" : ` on average, from ${figure(min)} to ${figure(max)}`;
    return `${formatDateTime(time, zone)}${clockUnset ? " (the clock was not set)" : ""}: ${
      formatValue(figure(mean), unit)
    }${spread}`;
  }
  const longest = gaps.toSorted((a, b) => b.to - b.from - (a.to - a.from)).slice(0, MAX_LISTED_GAPS);
  return (
    <>
      <Plot
        label={`History of ${name}`}
        kind="line"
        unit={unit}
        timeZone={zone}
        fromMs={from}
        toMs={to}
        data={history}
        times={rows.map(({ time }) => time)}
        columns={(["mean", "min", "max"] as const).map((key) => rows.map((row) => row[key]))}
        gaps={gaps}
        describe={describe}
      />
      {isShortened && <p class="soft">Nothing in this range is recorded before {formatDateTime(from, zone)}.</p>}
      {gaps.length > 0 && (
        <p class="warn">
          {counted(gaps.length, "gap")}{" "}
          with no good reading, shaded red{gaps.length > MAX_LISTED_GAPS && ". The longest are"}:{" "}
          {longest.map(gapWords).join("; ")}.
        </p>
      )}
      {damagedBlocks && <p class="bad">Some readings are left out, because the history's file is damaged.</p>}
    </>
  );
}
