import { installFromNpm } from "../../../bench/npm_peer.ts";

/** Installs the npm client, which needs a network. */
export const installBacnetJs = (): Promise<string> => installFromNpm("@bacnet-js/client@3.3.2");

/** Where it then is. */
export const BACNET_JS =
  new URL("../../../.cache/peers/bacnet-js/node_modules/@bacnet-js/client", import.meta.url).pathname;
