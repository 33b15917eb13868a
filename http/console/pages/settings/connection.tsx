// How a device is reached. A serial port is set up here too, in the same draft.

import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { base, removeEntry, setValue, tree } from "../../draft/draft.ts";
import { freeName, isMap, mapAt, textAt, valueAt } from "../../draft/tree.ts";
import { Fields, KeyField } from "../../forms/form.tsx";
import { Errors, errorsAt, Frame } from "../../forms/frame.tsx";
import { childOf, type FormKey, keyAt } from "../../forms/shape.ts";
import { labelOf } from "../../words/label.ts";

export const CONNECTION_KEYS = ["host", "port", "interface"];
/** No name has a slash, so these cannot be a port's. */
const [NEW_PORT, PORT_PREFIX] = ["/new", "port/"];

/** The devices that name the port, and the apps that may. */
export function portUsers(port: string): string[] {
  const devices = Object.entries(mapAt(tree.value, ["devices"])).filter(([, entry]) =>
    textAt(entry, ["port"]) === port
  );
  // An app opens a port from its code, so a port that the file has may be an app's.
  const apps = valueAt(base.value!.tree, ["ports", port]) === undefined
    ? []
    : Object.keys(mapAt(tree.value, ["apps", "run"]));
  return [...devices.map(([name]) => name), ...apps.map((name) => `perhaps the app ${name}`)];
}

/** `ways` are those of the connection's keys that the driver takes. */
export function Connection({ formKey, ways }: { formKey: FormKey; ways: string[] }): JSX.Element {
  const { path, trail } = formKey;
  const given = ways.filter((key) => valueAt(tree.value, [...path, key]) !== undefined);
  const [wished, setWished] = useState(ways.find((key) => key !== "port")!);
  const [way = wished] = given;
  const port = textAt(tree.value, [...path, "port"]);
  const ports = Object.keys(mapAt(tree.value, ["ports"]));
  function choose(choice: string): void {
    for (const key of ways) {
      if (key !== choice && (key !== "port" || !choice.includes("/"))) setValue([...path, key], undefined);
    }
    if (!choice.includes("/")) setWished(choice);
    else if (choice !== NEW_PORT) setValue([...path, "port"], choice.slice(PORT_PREFIX.length));
    else {
      const name = freeName("serial", (each) => ports.includes(each));
      setValue(["ports", name], {
        baud: trail[0] === "mbus" ? "2400" : "9600",
        ...trail[0] === "mbus" && { parity: "even" },
      });
      setValue([...path, "port"], name);
    }
    const isAbandoned = port !== undefined && valueAt(base.peek()!.tree, ["ports", port]) === undefined &&
      portUsers(port).length === 0;
    if (isAbandoned && ports.includes(port)) removeEntry(["ports", port]);
  }
  const others = port === undefined ? [] : portUsers(port).filter((name) => name !== path[1]);
  const isUnreached = given.length === 0 && errorsAt(path).length > 0;
  return (
    <>
      <div class="fields">
        {ways.length > 1 && (
          <Frame name="Reached through" path={[...path, "port"]} errors={errorsAt([...path, "port"], true)}>
            {(attributes) => (
              <select
                {...attributes}
                value={way === "port" ? PORT_PREFIX + port : way}
                onInput={({ currentTarget }) => choose(currentTarget.value)}
              >
                {ways.filter((key) =>
                  key !== "port"
                ).map((key) => (
                  <option key={key} value={key}>
                    {key === "host" ? "The network" : labelOf([...trail, key]).name}
                  </option>
                ))}
                {[...new Set([...ports, ...port === undefined ? [] : [port]])].map((name) => (
                  <option key={name} value={PORT_PREFIX + name}>Serial port {name}</option>
                ))}
                <option value={NEW_PORT}>A new serial port</option>
              </select>
            )}
          </Frame>
        )}
        {[...new Set([way, ...given])].filter((key) => key !== "port").map((key) => (
          <KeyField key={key} formKey={childOf(formKey, key)!} />
        ))}
      </div>
      {isUnreached && (
        <Errors errors={errorsAt(path).length === 1 ? ["Say how the device is reached."] : errorsAt(path)} />
      )}
      {port !== undefined && isMap(valueAt(tree.value, ["ports", port])) && (
        <fieldset class="group">
          <legend>Serial port {port}</legend>
          {others.length > 0 && <p class="warn">These settings are also those of {others.join(", ")}.</p>}
          <Errors errors={errorsAt(["ports", port])} />
          <Fields key={port} formKey={keyAt(tree.value, ["ports", port])!} />
        </fieldset>
      )}
    </>
  );
}
