import type { JSX } from "preact";
import { useRef } from "preact/hooks";
import type { GatewaySummary, ListPage, PartRow } from "../answers.ts";
import { Action } from "../parts/action.tsx";
import { Awaited, Badge, Card, Folded, Table, TONES, Trend } from "../parts/basics.tsx";
import { useGatewayPage } from "../parts/paging.tsx";
import { api } from "../state/api.ts";
import { isAdmin, summary } from "../state/gateway.ts";
import { hrefOf } from "../state/location.ts";
import { formatBytes, formatDuration } from "../words/format.ts";
import { capitalised, labelOf } from "../words/label.ts";
import { partWords, plainText } from "../words/plain_text.ts";
import { Guide } from "./guide.tsx";
import { monthBytesOf } from "./link.tsx";

export function OverviewPage(): JSX.Element {
  const now = summary.value!;
  return (
    <>
      <div class="row">
        <h1 class="grow">Overview</h1>
        {isAdmin.value && <a class="button primary" href={hrefOf("settings", "add")}>Add a device</a>}
      </div>
      {now.problems.length > 0 && <Problems {...now} />}
      <Guide />
      <Tiles {...now} />
      {now.devices.count > 0 && <Parts title="Devices" noun="devices" path="pages/devices" />}
      <Parts
        title="Ports, hosts and servers"
        noun="ports, hosts and servers"
        path="pages/links"
        isFolded={now.devices.count > 20}
      />
    </>
  );
}

function Problems({ problems, store }: GatewaySummary): JSX.Element {
  return (
    <Card title="Problems" kind="alert">
      <ul class="plain scroll" tabindex={0}>
        {problems.map(({ part, message }, index) => {
          const device = /^device (.*)/.exec(part)?.[1];
          const clearing = message === store.alarm ? "store/alarm" : undefined;
          return (
            <li key={index}>
              {device === undefined
                ? <strong>{partWords(part)}</strong>
                : <a href={hrefOf("devices", device)}>{device}</a>}: {plainText(message)}{" "}
              {clearing && (
                <Action doing="Clearing the backlog's alarm" work={() => api("DELETE", clearing)}>Clear</Action>
              )}
              {part === "upgrade" && <a href={hrefOf("system")}>See the upgrade</a>}
            </li>
          );
        })}
      </ul>
    </Card>
  );
}

function Tile(
  { title, figure, note, tone = "", children }: {
    title: string;
    figure: string;
    note: string;
    tone?: string;
    children?: JSX.Element;
  },
): JSX.Element {
  return (
    <section class="card tile" aria-label={title}>
      <h2>{title}</h2>
      <p class={`figure ${tone}`}>{figure}</p>
      <p class="soft">{note}</p>
      {children}
    </section>
  );
}

function Tiles({ uplink, store, devices, problems, uptimeMs, version }: GatewaySummary): JSX.Element {
  const { confirmed = 0, budget } = uplink;
  const last = useRef<{ confirmed: number; uptimeMs: number; perSecond: number | null }>(undefined);
  if (last.current?.uptimeMs !== uptimeMs) {
    const before = last.current;
    const rate = before && (confirmed - before.confirmed) / (uptimeMs - before.uptimeMs) * 1000;
    last.current = {
      confirmed,
      uptimeMs,
      perSecond: rate === undefined || uptimeMs < before!.uptimeMs ? null : Math.round(rate),
    };
  }
  const { perSecond } = last.current!;
  // Nothing is green while a problem is open.
  const calm = (tone: string): string => tone === "good" && problems.length > 0 ? "" : tone;
  const [lost, running] = [store.refused + store.dropped, devices.count - devices.disabled];
  const usage = [
    `${formatBytes(store.diskBytes)} on disk`,
    lost > 0 && `${lost} refused or dropped`,
    store.setAside > 0 && `${store.setAside} set aside`,
  ];
  return (
    <div class="tiles">
      <Tile
        title="Broker"
        figure={uplink.broker ? capitalised(uplink.state) : "None"}
        note={uplink.broker ?? "Readings wait in the backlog."}
        tone={calm(TONES[uplink.severity])}
      />
      <Tile
        title="Devices"
        figure={`${devices.online} of ${running}`}
        note={`online${devices.disabled > 0 ? `, and ${devices.disabled} switched off` : ""}`}
        tone={devices.online < running ? "warn" : running > 0 ? calm("good") : ""}
      />
      <Tile
        title="Backlog"
        figure={store.messages.toLocaleString("en")}
        note={usage.filter(Boolean).join(", ")}
        tone={store.state === "ok" ? "" : "bad"}
      >
        <Trend label="The backlog over the last minute" time={uptimeMs} value={store.messages} />
      </Tile>
      <Tile
        title="Delivered"
        figure={confirmed.toLocaleString("en")}
        note={perSecond === null ? "since the start" : `${perSecond} a second`}
      >
        <Trend label="Deliveries over the last minute" time={uptimeMs} value={perSecond} />
      </Tile>
      {uplink.traffic && (
        <Tile
          title="Data this month"
          figure={formatBytes(monthBytesOf(uplink))}
          note={budget ? `of ${formatBytes(budget.bytesPerMonth)}` : "with no budget"}
          tone={budget && budget.action !== "none" ? "warn" : ""}
        />
      )}
      <Tile
        title="Running for"
        figure={formatDuration(uptimeMs).replace(/(?<=min) .*/, "")}
        note={`Sluice ${version}`}
      />
    </div>
  );
}

interface PartsProps {
  title: string;
  noun: string;
  path: string;
  /** A list that is folded is not fetched. */
  isFolded?: boolean;
}

function Parts(props: PartsProps): JSX.Element {
  return props.isFolded
    ? (
      <Folded title={props.title}>
        <PartList {...props} />
      </Folded>
    )
    : (
      <Card title={props.title} kind="states">
        <PartList {...props} />
      </Card>
    );
}

function PartList({ noun, path }: PartsProps): JSX.Element {
  const page = useGatewayPage<ListPage<PartRow>>(noun, path);
  const isDevices = path === "pages/devices";
  if (page.data === undefined) return <Awaited {...page} />;
  if (Object.keys(page.data.states).length === 0) return <p class="soft">There are none yet.</p>;
  return (
    <>
      {page.controls}
      <Table headings={["Name", "State", "Kind", "Reason"]}>
        {page.rows.map(({ name, kind, place, reason, ...state }) => (
          <tr key={`${kind} ${name}`}>
            <th scope="row">
              {isDevices ? <a href={hrefOf("devices", name)}>{name}</a> : kind === "service" ? partWords(name) : name}
            </th>
            <td>
              <Badge {...state} />
            </td>
            <td class="soft wide">
              {[isDevices ? labelOf([kind]).name : capitalised(kind), place].filter(Boolean).join(", ")}
            </td>
            <td class="soft wide">{plainText(reason ?? "")}</td>
          </tr>
        ))}
      </Table>
      {page.footer}
    </>
  );
}
