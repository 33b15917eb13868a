// One running device: its live points, and what can be done with it.

import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { PointRow, PointsPage } from "../answers.ts";
import { Action, Progress } from "../parts/action.tsx";
import { Awaited, Badge, Card, Folded, Moment, Table, Trend } from "../parts/basics.tsx";
import { useGatewayPage } from "../parts/paging.tsx";
import { act, useActionQueue } from "../state/actions.ts";
import { api, route } from "../state/api.ts";
import { isAdmin, REFRESH_MS, summary, timeZone } from "../state/gateway.ts";
import { hrefOf } from "../state/location.ts";
import { useResource } from "../state/resource.ts";
import { formatDateTime, formatValue } from "../words/format.ts";
import { labelOf } from "../words/label.ts";
import { counterWords, plainText } from "../words/plain_text.ts";
import { Acknowledge } from "./alarms.tsx";
import { HistoryCard, NoHistory } from "./history.tsx";
import { IntervalsCard } from "./intervals.tsx";
import { WriteBox } from "./write_box.tsx";

export function DevicePage({ name }: { name: string }): JSX.Element {
  const page = useGatewayPage<PointsPage>("points", route`pages/devices/${name}`);
  const device = page.data?.device;
  const isNumeric = ({ type }: PointRow): boolean => type !== "string";
  const canWrite = isAdmin.value && page.rows.some(({ writable, alarm }) => writable || alarm);
  return (
    <>
      <div class="row">
        <h1>{name}</h1>
        {device && <Badge {...device} />}
        <span class="soft grow">
          {device && [labelOf([device.kind]).name, device.place].filter(Boolean).join(", ")}
        </span>
        {device?.commands.includes("poll") && (
          <Action
            doing={`Reading ${name}`}
            work={() => api("POST", route`devices/${name}/commands/poll`)}
          >
            Read now
          </Action>
        )}
        <a class="button" href={hrefOf("settings", "devices", name)}>Device settings</a>
      </div>
      {device?.reason && <p class="warn">{plainText(device.reason)}</p>}
      <Card title="Points" kind="points">
        {page.controls}
        {device === undefined
          ? <Awaited {...page} />
          : (
            <Table headings={["Name", "Value", "State", "Trend", "Read at", ...canWrite ? ["Write"] : []]}>
              {page.rows.map((point) => (
                <tr key={point.name}>
                  <th scope="row">{point.name}{point.description && <p class="help">{point.description}</p>}</th>
                  <ValueCell {...point} />
                  <td>
                    <Badge {...point} />
                  </td>
                  <td class="optional">
                    {isNumeric(point) && (
                      <Trend
                        label={`Trend of ${point.name}`}
                        time={point.time}
                        value={point.value === null ? null : Number(point.value)}
                      />
                    )}
                  </td>
                  <td class="soft">
                    <Moment epochMs={point.time} />
                  </td>
                  {canWrite && (
                    <td class="wide">
                      {point.writable && <WriteBox device={name} point={point} />}
                      {point.alarm && <Acknowledge {...point.alarm} />}
                    </td>
                  )}
                </tr>
              ))}
            </Table>
          )}
        {page.footer}
      </Card>
      {device && (
        <>
          {summary.value!.hasHistory
            ? <HistoryCard device={name} points={page.rows.filter(isNumeric)} />
            : <NoHistory hasIntervals={device.intervalPoints.length > 0} />}
          {summary.value!.hasHistory && device.intervalPoints.length > 0 && (
            <IntervalsCard device={name} points={device.intervalPoints} />
          )}
          {isAdmin.value && device.commands.includes("send") && <SendLine device={name} />}
          <Card title="Counters">
            <dl>
              {Object.entries(device.counters).map(([counter, count]) => (
                <div key={counter}>
                  <dt>{counterWords(counter)}</dt>
                  <dd>{count.toLocaleString("en")}</dd>
                </div>
              ))}
            </dl>
          </Card>
          {device.place !== undefined && (
            <Folded title="Frame trace">
              <Trace device={name} />
            </Folded>
          )}
        </>
      )}
    </>
  );
}

function ValueCell({ value, unit, reason, alarm }: PointRow): JSX.Element {
  if (value === null) return <td class="soft wide">{plainText(reason ?? "")}</td>;
  return <td class="value">{alarm?.active ? alarm.text : formatValue(value, unit)}</td>;
}

function SendLine({ device }: { device: string }): JSX.Element {
  const [typed, setTyped] = useState("");
  const [sent, setSent] = useState<{ line: string; epochMs: number }>();
  const target = `send ${device}`;
  function send(event: Event): void {
    event.preventDefault();
    setSent(undefined);
    const work = (): Promise<void> =>
      api("POST", route`devices/${device}/commands/send`, { message: typed }).then(() =>
        setSent({ line: typed, epochMs: summary.peek()!.time })
      );
    act(target, { doing: `Sending ${typed} to ${device}`, work });
  }
  return (
    <Card title="Send a line">
      <form class="row" onSubmit={send}>
        <input
          class="grow"
          aria-label="Line to send"
          autocapitalize="off"
          value={typed}
          onInput={({ currentTarget }) => setTyped(currentTarget.value)}
        />
        <button type="submit">Send</button>
        <Progress queue={useActionQueue(target)} />
        {sent && (
          <span class="soft">
            Last sent: <code>{sent.line}</code> at <Moment epochMs={sent.epochMs} />
          </span>
        )}
      </form>
    </Card>
  );
}

function Trace({ device }: { device: string }): JSX.Element {
  const [isPaused, setPaused] = useState(false);
  const path = route`devices/${device}/trace`;
  const trace = useResource<({ time: number; direction: string } & Record<string, unknown>)[]>(path, {
    everyMs: REFRESH_MS,
    isPaused,
  });
  return (
    <>
      <label class="row switch">
        <input type="checkbox" checked={isPaused} onInput={() => setPaused(!isPaused)} />Pause
      </label>
      {trace.data === undefined
        ? <Awaited {...trace} />
        : (
          <div class="scroll mono" tabindex={0} role="region" aria-label="Frames">
            <Table headings={["Time", "Direction", "Frame"]}>
              {trace.data.toReversed().map(({ time, direction, ...rest }, index) => (
                <tr key={index}>
                  <th scope="row">
                    {formatDateTime(time, timeZone.value).slice(11)}.{`${time % 1000}`.padStart(3, "0")}
                  </th>
                  <td>{direction}</td>
                  <td class="wide">{Object.values(rest).join("  ")}</td>
                </tr>
              ))}
            </Table>
          </div>
        )}
    </>
  );
}
