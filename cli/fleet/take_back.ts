import { ORDER_KINDS } from "../../core/fleet/topics.ts";
import { type Command, parseArguments, readArgument } from "../../core/input/command.ts";
import { choice } from "../../core/input/fields.ts";
import { takeBackLatest } from "./orders.ts";
import { ORDER_OPTIONS, orderTarget, sendOrder } from "./rollout.ts";

export const takeBack: Command = async (args) => {
  const { options, flags, operands: [typed] } = parseArguments(args, {
    options: ORDER_OPTIONS,
    flags: ["wait"],
    operands: ['"push" or "upgrade"'],
  });
  const kind = readArgument("What to take back", choice(ORDER_KINDS), typed);
  const target = await orderTarget(kind, options);
  await sendOrder(target, flags.has("wait"), async (client) => {
    const [{ rollouts: [standing] }, { name, only }] = await takeBackLatest(client, target.book);
    return {
      summary: `The ${kind} ${name} is taken back.${standing ? ` ${standing.name} is now the latest.` : ""}`,
      only,
      takenBack: name,
    };
  });
};
