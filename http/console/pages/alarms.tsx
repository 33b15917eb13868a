import type { JSX } from "preact";
import type { ListedAlarm, ListPage, PartState, Urgency } from "../answers.ts";
import { Action } from "../parts/action.tsx";
import { Awaited, Badge, Card, Moment, Table } from "../parts/basics.tsx";
import { useGatewayPage, usePagedRows } from "../parts/paging.tsx";
import { api, route } from "../state/api.ts";
import { isAdmin, timeZone } from "../state/gateway.ts";
import { hrefOf } from "../state/location.ts";
import { useResource } from "../state/resource.ts";
import { plainText } from "../words/plain_text.ts";

type AlarmEvent = Pick<ListedAlarm, "device" | "name" | "text" | "severity" | "clockUnset"> & {
  time: number;
  change: string;
};

export const ALARM_URGENCIES: Record<ListedAlarm["severity"], Urgency> = {
  critical: "error",
  warning: "warning",
  info: "pending",
};
const HISTORY_EVERY_MS = 5000;

export function Acknowledge({ device, name, active, acknowledged }: ListedAlarm): JSX.Element | null {
  if (!active || acknowledged) return null;
  const work = (): Promise<unknown> => api("POST", route`alarms/${device}/${name}/acknowledge`);
  return (
    <Action doing={`Acknowledging ${name} of ${device}`} label={`Acknowledge ${name}`} work={work}>Acknowledge</Action>
  );
}

export function AlarmsPage(): JSX.Element {
  const page = useGatewayPage<ListPage<PartState & { alarm: ListedAlarm }>>("alarms", "pages/alarms");
  const history = useResource<AlarmEvent[]>("alarms/changes", { everyMs: HISTORY_EVERY_MS });
  const changes = usePagedRows(
    "history",
    history.data ?? [],
    ({ device, name, text, change }) => `${device} ${name} ${text} ${change}`,
  );
  return (
    <>
      <div class="row">
        <h1 class="grow">Alarms</h1>
        {isAdmin.value && <a class="button" href={hrefOf("settings", "alarms")}>Set up alarms</a>}
      </div>
      <Card title="Now">
        {page.controls}
        {page.data === undefined
          ? <Awaited {...page} />
          : Object.keys(page.data.states).length === 0
          ? <p class="soft">No alarm is set up.</p>
          : (
            <Table headings={["Alarm", "State", "Severity", "Since", "Point", ""]}>
              {page.rows.map(({ alarm, ...state }) => (
                <tr key={`${alarm.device}/${alarm.name}`}>
                  <th scope="row">
                    {alarm.text}
                    {alarm.reason && <p class="warn">It cannot be judged now: {plainText(alarm.reason)}</p>}
                  </th>
                  <td>
                    <Badge {...state} />
                  </td>
                  <td>{alarm.severity}</td>
                  <td class="soft">
                    {alarm.since !== null && <Moment epochMs={alarm.since} isUntrusted={alarm.clockUnset} />}
                  </td>
                  <td>
                    <a href={hrefOf("devices", alarm.device)}>{alarm.device}</a> {alarm.name}
                  </td>
                  <td>
                    <Acknowledge {...alarm} />
                  </td>
                </tr>
              ))}
            </Table>
          )}
        {page.footer}
      </Card>
      <Card
        title="History"
        aside={<span class="soft">The last 30 changes of each alarm. Times in {timeZone.value}</span>}
      >
        {changes.controls}
        {history.data === undefined
          ? <Awaited {...history} />
          : history.data.length === 0
          ? <p class="soft">No alarm has been raised yet.</p>
          : (
            <Table headings={["Alarm", "Change", "Time", "Point"]}>
              {changes.rows.map(({ time, clockUnset, change, severity, text, device, name }, index) => (
                <tr key={index}>
                  <th scope="row">{text}</th>
                  <td>
                    <Badge
                      state={change}
                      severity={change === "raised" ? ALARM_URGENCIES[severity] : change === "cleared" ? "ok" : "idle"}
                    />
                  </td>
                  <td class="soft">
                    <Moment epochMs={time} isUntrusted={clockUnset} />
                  </td>
                  <td class="soft">{device} {name}</td>
                </tr>
              ))}
            </Table>
          )}
        {changes.footer}
      </Card>
    </>
  );
}
