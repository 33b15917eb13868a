import { startGateway } from "../../cli/run/start_gateway.ts";
import { loadConfig } from "../../core/gateway/config/load.ts";
import { REGISTRIES } from "../../cli/registries.ts";
// Compiling the API from its source at the first request would hold up the polls of a test.
import "../../http/app.ts";
import "../../http/exchanges.ts";
import { tempDirectory, until } from "./basics.ts";
import { apiClient } from "./process.ts";

/** A whole gateway inside the test's own process. */
export async function testGateway(sections: object, drivers = REGISTRIES.drivers) {
  const directory = tempDirectory();
  const config = { gateway: { account: "acme", id: "gw1" }, http: { listen: "127.0.0.1:0" }, ...sections };
  const logLines: string[] = [];
  const running = await startGateway(
    await loadConfig(directory.write("sluice.json", JSON.stringify(config)), { ...REGISTRIES, drivers }),
    (level, subject, message) => logLines.push(`${level} ${subject}: ${message}`),
  );
  const api = apiClient(running.adminUrl, running.adminToken);
  const deviceStatus = (device: string) => running.gateway.device(device).status();
  return {
    ...running,
    api,
    directory,
    logLines,
    deviceStatus,
    points: async (device: string) => (await api("GET", `/api/devices/${device}/points`)).body,
    reaches: (device: string, state: string) => until(`${device} ${state}`, () => deviceStatus(device).state === state),
    async [Symbol.asyncDispose]() {
      await running.stop();
      directory[Symbol.dispose]();
    },
  };
}
