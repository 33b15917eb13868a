// The pages that edit the draft. They fetch the file and its schema, which no other page needs.

import type { JSX } from "preact";
import { useEffect } from "preact/hooks";
import { base, draft, hasChanges, tree } from "../../draft/draft.ts";
import { isApplying, isWanted, loadFailure, problems } from "../../draft/sync.ts";
import { mapAt } from "../../draft/tree.ts";
import { rootShape, type SchemaNode, shapeOf } from "../../forms/shape.ts";
import { Awaited } from "../../parts/basics.tsx";
import { isAdmin, summary } from "../../state/gateway.ts";
import { hrefOf, place } from "../../state/location.ts";
import { useResource } from "../../state/resource.ts";
import { AlarmSettings } from "./alarms.tsx";
import { BrokerSettings } from "./broker.tsx";
import { DeviceSettings } from "./device.tsx";
import { AddDevice, DeviceList } from "./devices.tsx";
import { FileEditor } from "./file.tsx";
import { SectionCards } from "./section_cards.tsx";
import { pageOfPath } from "./sections.ts";
import { Snapshots } from "./snapshots.tsx";

const TITLES: Record<string, string> = {
  devices: "Devices",
  broker: "Broker",
  alarms: "Alarms and rules",
  ports: "Serial ports",
  storage: "History and backlog",
  gateway: "Gateway",
  servers: "Servers",
  fleet: "Fleet",
  apps: "Apps",
  snapshots: "Snapshots",
  file: "File",
};

export function SettingsPage(): JSX.Element {
  const [, asked = "devices", name] = place.value;
  const page = Object.hasOwn(TITLES, asked) ? asked : "devices";
  const schema = useResource<SchemaNode>(rootShape.value === undefined ? "config/schema" : undefined);
  useEffect(() => void (isWanted.value = true), []);
  useEffect(() => void (schema.data && (rootShape.value = shapeOf(schema.data))), [schema.data]);
  const withErrors = new Set(problems.value.map(({ file, path }) => file ? "devices" : pageOfPath(path)[1]));
  const isLoaded = base.value !== undefined && rootShape.value !== undefined;
  return (
    <div class="settings">
      <nav aria-label="Settings">
        {Object.entries(TITLES).map(([each, title]) => (
          <a key={each} href={hrefOf("settings", each)} aria-current={each === page ? "page" : undefined}>
            {title}
            {withErrors.has(each) && <span class="bad spaced" role="img" aria-label=", has errors">●</span>}
          </a>
        ))}
      </nav>
      <div class="stack">
        {isLoaded && <FileNotice />}
        {!isLoaded
          ? loadFailure.value ? <p class="bad">{loadFailure.value}</p> : <Awaited {...schema} />
          : page === "file"
          ? <FileEditor />
          : page === "snapshots"
          ? <Snapshots />
          : (
            <div class={isAdmin.value ? "stack" : "stack read-only"} key={page} inert={isApplying.value}>
              <Forms page={page} isAdding={asked === "add"} name={name} />
            </div>
          )}
      </div>
    </div>
  );
}

function Forms({ page, isAdding, name }: { page: string; isAdding: boolean; name?: string }): JSX.Element {
  if (tree.value === undefined) return <Awaited />;
  if (tree.value === null) {
    return (
      <p class="bad">
        The text of the file has an error, so no form can show it.{" "}
        <a href={hrefOf("settings", "file")}>Mend the file</a> first.
      </p>
    );
  }
  // By its position, the page of a device stays when that is renamed, and keeps nothing of another's.
  const position = Object.keys(mapAt(tree.value, ["devices"])).indexOf(name ?? "");
  if (page === "devices") {
    return isAdding
      ? <AddDevice />
      : name === undefined
      ? <DeviceList />
      : <DeviceSettings key={position} name={name} />;
  }
  if (page === "broker") return <BrokerSettings />;
  return page === "alarms" ? <AlarmSettings /> : (
    <>
      <h1>{TITLES[page]}</h1>
      <SectionCards page={page} />
    </>
  );
}

/** The file can be edited on the gateway, and is then not taken up until a reload. */
function FileNotice(): JSX.Element | null {
  const { config } = summary.value!;
  const isBehind = base.value!.version !== config.version && !isApplying.value && !hasChanges.value;
  if (!isBehind || base.value!.runningVersion !== config.version) return null;
  const takeUp = (): unknown => draft.value = { ...draft.peek(), origin: { tree: base.peek()!.tree } };
  return (
    <p class="banner warn">
      <span>The file on the gateway is not what runs. These pages show the file.</span>
      {isAdmin.value && <button type="button" onClick={takeUp}>Review and apply it</button>}
    </p>
  );
}
