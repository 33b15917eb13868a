import { importSnapshot } from "../core/dialects/kura/import/snapshot.ts";
import { loadConfigText } from "../core/gateway/config/load.ts";
import { type Command, parseArguments } from "../core/input/command.ts";
import { REGISTRIES } from "./registries.ts";
import { readXmlFile } from "./xml_file.ts";

export const importKura: Command = async (args) => {
  const [file] = parseArguments(args, { operands: ["SNAPSHOT.xml"] }).operands;
  // The one variable in the result is the broker's password.
  const check = (text: string): Promise<unknown> => loadConfigText("sluice.yaml", text, REGISTRIES, () => "password");
  const { yaml, notes } = await importSnapshot(await readXmlFile(file), check);
  console.log(yaml.trimEnd());
  if (notes.length > 0) console.error(notes.join("\n"));
};
