// What commands on the same machine ask through the status socket. Only the gateway's own user and root can open it.

import type { Admin } from "../core/admin/admin.ts";
import { pathsOfConfig } from "../core/admin/config_paths.ts";
import { messageOf } from "../core/base/errors.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import { historyQuery, runningHistory } from "../core/gateway/history_control.ts";
import { validate } from "../core/input/validate.ts";

export async function answerLocally(gateway: Gateway, request: Request, admin: Admin): Promise<Response> {
  const { pathname, searchParams } = new URL(request.url);
  try {
    if (pathname === "/support") {
      return (await import("../core/admin/support_archive.ts")).supportArchive(
        gateway,
        admin.configuration,
        admin.audit,
      );
    }
    if (pathname === "/upgrade") {
      return Response.json(await admin.upgrades.take(request.body!, searchParams.get("signature")!, "command"));
    }
    if (pathname === "/salvage") return Response.json(await gateway.store.salvage(searchParams.get("file")!));
    if (pathname === "/states") {
      if (!gateway.store.isOpen) throw new Error(`The gateway's store is failing: ${gateway.store.status().reason}`);
      return Response.json({ states: [...gateway.store.statesUnder("")] });
    }
    if (pathname === "/paths") return Response.json(pathsOfConfig(admin.configuration.gateway.config));
    if (pathname === "/history") {
      const query = validate(historyQuery, JSON.parse(searchParams.get("query")!), "range");
      return Response.json(await runningHistory(gateway).read(query));
    }
    if (pathname !== "/export") return Response.json(gateway.status());
    const { exportBacklog } = await import("../core/admin/backlog_export.ts");
    return exportBacklog(
      gateway.store,
      gateway.publisher.shaper,
      searchParams.get("format") === "csv" ? "csv" : "jsonl",
    );
  } catch (error) {
    return new Response(messageOf(error), { status: 500 });
  }
}
