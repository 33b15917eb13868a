import { parentCalls } from "../../core/base/remote_calls.ts";
import { releaseChunk } from "./chunk.ts";
import { Keeper } from "./keeper.ts";

let keeper: Keeper;

const calls = {
  open: (directory: string): void => void (keeper = new Keeper(directory)),
  save(...args: Parameters<Keeper["save"]>): ReturnType<Keeper["save"]> {
    const upkeep = keeper.save(...args);
    releaseChunk(args[0]);
    return upkeep;
  },
  read: (...args: Parameters<Keeper["read"]>): ReturnType<Keeper["read"]> => keeper.read(...args),
  close: (): void => keeper.close(),
};

export type HistoryCalls = typeof calls;

parentCalls(calls);
