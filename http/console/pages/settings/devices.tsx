// The devices of the draft, and the first step of adding one.

import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { base, setValue, tree } from "../../draft/draft.ts";
import { isSame, mapAt, textAt, valueAt } from "../../draft/tree.ts";
import { Frame, hasErrorsWithin } from "../../forms/frame.tsx";
import { AS_TYPED } from "../../forms/inputs.tsx";
import { nameObjection } from "../../forms/names.tsx";
import { rootShape } from "../../forms/shape.ts";
import { Badge, Card, Table } from "../../parts/basics.tsx";
import { usePagedRows } from "../../parts/paging.tsx";
import { isAdmin } from "../../state/gateway.ts";
import { goTo, hrefOf } from "../../state/location.ts";
import { labelOf } from "../../words/label.ts";

/** The most usual come first, and any others after them. */
const FIRST_DRIVERS = ["modbus", "mbus", "bacnet", "lines", "can", "nmea", "pcn", "mvb", "computed"];

export function DeviceList(): JSX.Element {
  const devices = mapAt(tree.value, ["devices"]);
  const kindOf = (name: string): string => labelOf([textAt(devices, [name, "driver"]) ?? "unknown"]).name;
  const { rows, controls, footer } = usePagedRows("devices", Object.keys(devices), (name) => `${name} ${kindOf(name)}`);
  return (
    <>
      <div class="row">
        <h1 class="grow">Devices</h1>
        {isAdmin.value && <a class="button primary" href={hrefOf("settings", "add")}>Add a device</a>}
      </div>
      <Card title="In the configuration">
        {controls}
        {Object.keys(devices).length === 0
          ? <p class="soft">There is no device yet.</p>
          : (
            <Table headings={["Name", "Kind", "Reached through", ""]}>
              {rows.map((name) => {
                const inFile = valueAt(base.value!.tree, ["devices", name]);
                return (
                  <tr key={name}>
                    <th scope="row">
                      <a href={hrefOf("settings", "devices", name)}>{name}</a>
                    </th>
                    <td>{kindOf(name)}</td>
                    <td class="soft">
                      {["host", "port", "interface"].map((key) => textAt(devices, [name, key])).find(Boolean)}
                    </td>
                    <td>
                      {hasErrorsWithin(["devices", name])
                        ? <Badge state="has errors" severity="error" />
                        : !isSame(inFile, devices[name]) && (
                          <Badge state={inFile === undefined ? "new" : "changed"} severity="pending" />
                        )}
                    </td>
                  </tr>
                );
              })}
            </Table>
          )}
        {footer}
      </Card>
    </>
  );
}

export function AddDevice(): JSX.Element {
  const known = Object.keys(rootShape.value!.fields!.devices.entries!.byDriver!);
  const drivers = [...new Set([...FIRST_DRIVERS, ...known])].filter((each) => known.includes(each));
  const [name, setName] = useState("");
  const [driver, setDriver] = useState(drivers[0]);
  const [objection, setObjection] = useState<string>();
  function add(event: Event): void {
    event.preventDefault();
    const objection = nameObjection(["devices"], name.trim());
    setObjection(objection);
    if (objection !== undefined) return;
    setValue(["devices", name.trim()], { driver });
    goTo(["settings", "devices", name.trim()], true);
  }
  return (
    <form class="stack" onSubmit={add}>
      <h1>Add a device</h1>
      <section class="card padded stack">
        <Frame name="Name" help="It becomes part of the device's topic." errors={objection ? [objection] : []}>
          {(attributes) => (
            <input
              {...attributes}
              {...AS_TYPED}
              placeholder="Such as meter"
              value={name}
              onInput={({ currentTarget }) => setName(currentTarget.value)}
            />
          )}
        </Frame>
        <fieldset class="bare kinds">
          <legend>Kind of device</legend>
          {drivers.map((each) => (
            <label key={each}>
              <input
                type="radio"
                name="driver"
                value={each}
                checked={each === driver}
                onInput={() => setDriver(each)}
              />
              <span>
                <strong>{labelOf([each]).name}</strong>
                <span class="help">{labelOf([each]).help}</span>
              </span>
            </label>
          ))}
        </fieldset>
        <div class="row">
          <button type="submit" class="primary">Continue</button>
        </div>
      </section>
    </form>
  );
}
