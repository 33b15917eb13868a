import { configJsonSchema } from "../core/config/editor_schema.ts";
import { REGISTRIES } from "../drivers/registry.ts";
import { type Command, parseArguments } from "./command.ts";

export const schema: Command = async (args) => {
  parseArguments(args, {});
  console.log(JSON.stringify(await configJsonSchema(REGISTRIES), null, 2));
};
