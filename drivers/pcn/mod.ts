export { PcnClient, type PcnOptions } from "./client.ts";
