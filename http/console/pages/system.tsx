// The apps, upgrades, the read-only token, the archive for support and the recent log.

import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { PartState } from "../answers.ts";
import { Action } from "../parts/action.tsx";
import { Awaited, Badge, Card, FileButton, Moment, Table } from "../parts/basics.tsx";
import { usePagedRows } from "../parts/paging.tsx";
import { api, base64Of, request, route, saveAs } from "../state/api.ts";
import { isAdmin } from "../state/gateway.ts";
import { useResource } from "../state/resource.ts";
import { formatBytes } from "../words/format.ts";
import { partWords, plainText } from "../words/plain_text.ts";

interface UpgradeState {
  version: string;
  isEnabled: boolean;
  download: { bytes: number; totalBytes: number | null; reason: string | null } | null;
  trial: string | null;
  kept: string | null;
  failure: string | null;
}

const [EVERY_MS, LOG_EVERY_MS] = [2000, 5000];

export function SystemPage(): JSX.Element {
  const download = async (): Promise<void> =>
    saveAs("sluice-support.tar.gz", [(await request("GET", "support", { isLong: true })).bytes]);
  return (
    <>
      <div class="row">
        <h1 class="grow">System</h1>
        <Action isForAll changesNothing doing="Fetching the archive" work={download}>Archive for support</Action>
      </div>
      <Apps />
      <Upgrade />
      {isAdmin.value && <ReadOnlyToken />}
      <RecentLog />
    </>
  );
}

function Apps(): JSX.Element | null {
  const apps = Object.entries(useResource<Record<string, PartState>>("apps", { everyMs: EVERY_MS }).data ?? {});
  if (apps.length === 0) return null;
  const button = (name: string, label: string, doing: string, verb: string, text?: string): JSX.Element => (
    <Action
      label={`${label} ${name}`}
      doing={`${doing} ${name}`}
      warning={text === undefined ? undefined : { title: `${label} the app ${name}?`, text }}
      work={() => api("POST", route`apps/${name}/${verb}`)}
    >
      {label}
    </Action>
  );
  return (
    <Card title="Apps">
      <Table headings={["Name", "State", "Reason", ""]}>
        {apps.map(([name, app]) => (
          <tr key={name}>
            <th scope="row">{name}</th>
            <td>
              <Badge {...app} />
            </td>
            <td class="soft wide">{app.reason}</td>
            <td>
              <div class="row">
                {app.state === "inactive" ? button(name, "Start", "Starting", "activate") : (
                  <>
                    {button(name, "Restart", "Restarting", "restart", "It loses what it has not saved.")}
                    {button(
                      name,
                      "Stop",
                      "Stopping",
                      "deactivate",
                      "It does nothing until it is started again, or the gateway restarts.",
                    )}
                  </>
                )}
              </div>
            </td>
          </tr>
        ))}
      </Table>
    </Card>
  );
}

function Upgrade(): JSX.Element {
  const upgrade = useResource<UpgradeState>("upgrade", { everyMs: EVERY_MS });
  const [build, setBuild] = useState<File>();
  const [signature, setSignature] = useState<File>();
  if (upgrade.data === undefined) {
    return (
      <Card title="Upgrade">
        <Awaited {...upgrade} />
      </Card>
    );
  }
  const { version, isEnabled, download, trial, kept, failure } = upgrade.data;
  async function upload(): Promise<void> {
    const headers = { "x-signature": base64Of(new Uint8Array(await signature!.arrayBuffer())) };
    await api("PUT", "upgrade", undefined, { body: build, headers, isLong: true });
    setBuild(undefined);
    setSignature(undefined);
  }
  return (
    <Card title="Upgrade">
      <p>
        Sluice {version} is running. {trial && `${trial} is on trial.`}{" "}
        {kept && `${kept} is on the gateway, and waits for another trial.`}
        {!isEnabled && (
          <span class="soft">Upgrades from here are off until the file on the gateway has a public key for them.</span>
        )}
      </p>
      {download && (
        <div class="row">
          <p class="grow">
            Downloading a build: {formatBytes(download.bytes)}
            {download.totalBytes && ` of ${formatBytes(download.totalBytes)}`}. {download.reason}
          </p>
          <Action doing="Cancelling the download" work={() => api("DELETE", "upgrade/download")}>
            Cancel the download
          </Action>
        </div>
      )}
      {failure && (
        <div class="row">
          <p class="grow bad">{plainText(failure)}</p>
          <Action doing="Clearing the failure" work={() => api("DELETE", "upgrade/failure")}>Clear</Action>
        </div>
      )}
      {isEnabled && isAdmin.value && (
        <div class="row">
          <FileButton label={build ? `Build: ${build.name}` : "Choose the build"} onFile={setBuild} />
          <FileButton
            label={signature ? `Signature: ${signature.name}` : "Choose its signature"}
            accept=".minisig"
            onFile={setSignature}
          />
          {build && signature && (
            <Action
              kind="primary"
              doing="Uploading the build"
              warning={{
                title: `Upgrade to ${build.name}?`,
                text:
                  "The gateway restarts, and reads no device for a few seconds. It goes back to this version if the new one fails its trial.",
              }}
              work={upload}
            >
              Upgrade
            </Action>
          )}
        </div>
      )}
    </Card>
  );
}

function ReadOnlyToken(): JSX.Element {
  const [made, setMade] = useState<string>();
  const make = async (): Promise<void> =>
    setMade((await api<{ token: string }>("POST", "tokens/readonly/rotate")).token);
  return (
    <Card title="Read-only token">
      <div class="row">
        <p class="grow soft">
          {made
            ? (
              <>
                It is shown only this once: <code>{made}</code>
              </>
            )
            : "Whoever has it can look at everything, and change nothing."}
        </p>
        <Action
          doing="Making the token"
          warning={{ title: "Make a new read-only token?", text: "Any earlier read-only token stops working." }}
          work={make}
        >
          Make a new one
        </Action>
      </div>
    </Card>
  );
}

function RecentLog(): JSX.Element {
  const log = useResource<{ time: number; level: string; subject: string; message: string }[]>("log", {
    everyMs: LOG_EVERY_MS,
  });
  const { rows, controls, footer } = usePagedRows(
    "log",
    log.data?.toReversed() ?? [],
    ({ level, subject, message }) => `${level} ${subject} ${message}`,
  );
  return (
    <Card title="Recent log" kind="log">
      {controls}
      {log.data === undefined ? <Awaited {...log} /> : (
        <Table headings={["Time", "Level", "Message"]}>
          {rows.map(({ time, level, subject, message }, index) => (
            <tr key={index}>
              <th scope="row">
                <Moment epochMs={time} />
              </th>
              <td>
                <Badge state={level} severity={level === "error" ? "error" : level === "warn" ? "warning" : "idle"} />
              </td>
              <td class="wide">{partWords(subject)}: {plainText(message)}</td>
            </tr>
          ))}
        </Table>
      )}
      {footer}
    </Card>
  );
}
