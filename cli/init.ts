import { messageOf, UserError } from "../core/base/errors.ts";
import { type Command, parseArguments } from "../core/input/command.ts";

const starter = (id: string): string =>
  `# Sluice's configuration. Check it with "sluice check", and start it with "sluice run".
# The console can set all of it. In an edit made on the gateway itself, \${NAME} reads an environment variable.

gateway:
  account: site # The first two levels of every topic
  id: ${id} # No other gateway on the broker may have it

http:
  listen: 127.0.0.1:8080 # The console. Its token is in state/admin.token.

# Until there is a broker, readings wait in the store.
# mqtt:
#   url: mqtt://broker.example:1883
#   username: ${id}
#   password: change-me

# "sluice ports" lists this machine's serial ports.
# ports:
#   rs485: { path: /dev/ttyUSB0, baud: 9600, parity: none }

# devices:
#   meter:
#     driver: modbus
#     port: rs485 # Or host: 192.168.1.20
#     unitId: 1 # "sluice modbus scan" finds it
#     everyMs: 1000
#     points: # Or the path of the maker's list, or a profile from "sluice modbus profiles"
#       voltage: { table: input, address: 0, type: float32, unit: V }
`;

export const init: Command = async (args) => {
  const { config: file = "sluice.yaml" } = parseArguments(args, { options: ["config"] }).options;
  const id = Deno.hostname().split(".")[0].replace(/[^\w-]/g, "").replace(/^(?![a-z])/i, "gw").slice(0, 64);
  await Deno.writeTextFile(file, starter(id), { createNew: true, mode: 0o600 }).catch((error) => {
    const cause = error instanceof Deno.errors.AlreadyExists ? "it is there already" : messageOf(error);
    throw new UserError(`Cannot write ${file}: ${cause}. Name another with --config.`);
  });
  console.log(`Wrote ${file}. Edit it, or run the gateway and add devices at http://127.0.0.1:8080.`);
};
