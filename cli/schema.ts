import { configJsonSchema } from "../core/gateway/config/editor_schema.ts";
import { type Command, parseArguments } from "../core/input/command.ts";
import { REGISTRIES } from "./registries.ts";

export const schema: Command = async (args) => {
  parseArguments(args, {});
  console.log(JSON.stringify(await configJsonSchema(REGISTRIES), null, 2));
};
