// The settings of one device, of any driver.

import type { JSX } from "preact";
import { base, draft, filesBody, ifUnchanged, removeEntry, textBody, tree, usedLists } from "../../draft/draft.ts";
import { problems } from "../../draft/sync.ts";
import { isSamePath, isWithin, mapAt, textAt, type TreePath, valueAt } from "../../draft/tree.ts";
import type { DraftReview } from "../../answers.ts";
import { Fields } from "../../forms/form.tsx";
import { Errors, errorsAt } from "../../forms/frame.tsx";
import { SectionSwitch } from "../../forms/group.tsx";
import { NameField } from "../../forms/names.tsx";
import { childOf, type FormKey, keyAt } from "../../forms/shape.ts";
import { placeWords } from "../../forms/wording.ts";
import { Action } from "../../parts/action.tsx";
import { Card } from "../../parts/basics.tsx";
import { confirmed } from "../../parts/dialog.tsx";
import { api } from "../../state/api.ts";
import { isAdmin } from "../../state/gateway.ts";
import { goTo, hrefOf } from "../../state/location.ts";
import { useResource } from "../../state/resource.ts";
import { labelOf } from "../../words/label.ts";
import { NextStep } from "../guide.tsx";
import { Connection, CONNECTION_KEYS, portUsers } from "./connection.tsx";
import { Scan, TestRead } from "./device_tools.tsx";
import { PointSources, SOURCE_KEYS } from "./point_sources.tsx";

const OWN_CARDS = ["report", "intervals"];

export function DeviceSettings({ name }: { name: string }): JSX.Element {
  const path = ["devices", name];
  const formKey = keyAt(tree.value, path);
  const drivers = useResource<Record<string, string[]>>("drivers");
  const tools = drivers.data?.[formKey?.trail[0] ?? ""] ?? [];
  if (valueAt(tree.value, path) === undefined) {
    return (
      <p class="soft">
        There is no device {name} in the configuration. <a href={hrefOf("settings")}>See the devices</a>.
      </p>
    );
  }
  if (formKey === undefined) {
    return (
      <p class="bad">
        The kind of {name} is not known, so it has no form.{" "}
        <a href={hrefOf("settings", "file")}>Mend it in the file</a>.
      </p>
    );
  }
  const fields = formKey.shape.fields!;
  const ways = CONNECTION_KEYS.filter((key) => key in fields);
  const isReached = ways.some((key) => valueAt(tree.value, [...path, key]) !== undefined) || "listen" in fields;
  return (
    <>
      <div class="row">
        <h1>{name}</h1>
        <span class="soft grow">{labelOf(formKey.trail).name}</span>
        {valueAt(base.value!.tree, path) !== undefined && (
          <a class="button" href={hrefOf("devices", name)}>Live points</a>
        )}
        <Action changesNothing doing={`Looking for what uses ${name}`} work={() => remove(name)}>
          Remove the device
        </Action>
      </div>
      <Card title={ways.length > 0 ? "Connection" : "Device"}>
        <div class="padded stack">
          <div class="fields">
            <NameField
              path={path}
              help="A new name changes its topic."
              onRenamed={(name) => goTo(["settings", "devices", name], true)}
            />
          </div>
          {ways.length > 0 && <Connection formKey={formKey} ways={ways} />}
          <Errors errors={isReached || ways.length === 0 ? errorsAt(path) : []} />
          {tools.includes("scan") && isAdmin.value && <Scan formKey={formKey} />}
          <Fields formKey={formKey} except={["driver", ...ways, ...OWN_CARDS, ...SOURCE_KEYS]} />
        </div>
      </Card>
      <Card title="Points">
        {/* The driver's tools decide what becomes of an upload. */}
        {drivers.data ?? drivers.error
          ? <PointSources formKey={formKey} tools={tools} />
          : <p class="padded soft" role="status">Loading…</p>}
      </Card>
      {ways.length > 0 && isAdmin.value && <TestRead formKey={formKey} />}
      {OWN_CARDS.map((key) => key in fields && <OwnCard key={key} formKey={childOf(formKey, key)!} />)}
      <NextStep after="device" />
    </>
  );
}

function OwnCard({ formKey }: { formKey: FormKey }): JSX.Element {
  const { name, help, isGroup } = labelOf(formKey.trail);
  return (
    <Card title={name} aside={!isGroup && <SectionSwitch formKey={formKey} words="On" />}>
      <div class="padded stack">
        {help && <p class="help">{help}</p>}
        <Errors errors={errorsAt(formKey.path)} />
        {(isGroup || valueAt(tree.value, formKey.path) !== undefined) && <Fields formKey={formKey} />}
      </div>
    </Card>
  );
}

/** The gateway knows what would break, whichever driver or server reads the device. */
async function dependentsOf(path: TreePath): Promise<string[]> {
  const edits = [...draft.peek().edits, { path, value: null }];
  const body = { ...textBody({ ...draft.peek(), edits }), files: filesBody(usedLists.peek()) };
  const review = await api<DraftReview>("POST", "config/draft/check", body, ifUnchanged());
  const isNew = (other: TreePath): boolean =>
    !isWithin(other, path) && !problems.peek().some((known) => isSamePath(known.path, other));
  return [...new Set(review.problems.map(({ path }) => path).filter(isNew).map((other) => placeWords(other)))];
}

async function remove(name: string): Promise<void> {
  const path = ["devices", name];
  const dependents = await dependentsOf(path);
  const port = textAt(tree.peek(), [...path, "port"]) ?? "";
  const isPortLeft = Object.hasOwn(mapAt(tree.peek(), ["ports"]), port) && portUsers(port).length === 1;
  const text = (
    <>
      <p>
        Once you apply this, {name}{" "}
        is no longer read.{isPortLeft && ` Its serial port ${port} goes too, since nothing else uses it.`}
      </p>
      {dependents.length > 0 && (
        <p class="warn">These use {name}, and must be changed or removed before you can apply:</p>
      )}
      {dependents.length > 0 && <ul>{dependents.map((place) => <li key={place}>{place}</li>)}</ul>}
    </>
  );
  if (!await confirmed({ title: `Remove ${name}?`, text, verb: "Remove" })) return;
  removeEntry(path);
  if (isPortLeft) removeEntry(["ports", port]);
  goTo(["settings", "devices"], true);
}
