import { escapeControls } from "../core/base/text.ts";
import { type Command, parseArguments } from "../core/input/command.ts";
import { describeHolder, type ListedPort, listPorts } from "../transports/serial/holders.ts";

export const ports: Command = async (args) => {
  const { flags } = parseArguments(args, { flags: ["json"] });
  const found = await listPorts();
  if (flags.has("json")) console.log(JSON.stringify(found, null, 2));
  else if (found.length === 0) {
    console.log("There are no serial ports. Plug an adapter in, or look for its driver in dmesg.");
  } else console.log(found.map(describePort).join("\n\n"));
};

function describePort({ path, stablePath, driver, usb, isConsole, holders }: ListedPort): string {
  const facts = {
    "stable path": stablePath,
    adapter: usb && [`${usb.vendorId}:${usb.productId}`, usb.manufacturer, usb.product].filter(Boolean).join(" "),
    "serial number": usb?.serialNumber,
    "USB socket": usb?.socket,
    driver,
    "in use by": [...isConsole ? ["the kernel's console"] : [], ...holders.map(describeHolder)].join(", "),
  };
  const lines = Object.entries(facts).filter(([, value]) => value).map(([name, value]) =>
    `  ${name.padEnd(15)}${value}`
  );
  return [path, ...lines].map(escapeControls).join("\n");
}
