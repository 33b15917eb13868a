// Ids and packet ids of which a failing disk has kept no record.

import assert from "node:assert/strict";
import { capacityOf } from "../../../../core/pipeline/store/capacity.ts";
import { Database } from "../../../../core/pipeline/store/sqlite/database.ts";
import { StoreFile } from "../../../../core/pipeline/store/sqlite/store_file.ts";
import { tempDirectory } from "../../../support/basics.ts";
import { scriptedBroker } from "../../../support/scripted_broker.ts";
import { openService } from "./support.ts";

Deno.test("ids that could not be recorded are recorded by the first commit that succeeds", () => {
  using directory = tempDirectory();
  const file = new StoreFile(directory.file("store.db"), capacityOf({ maxMessages: 10 }));
  const { commit } = Database.prototype;
  Database.prototype.commit = () => assert.fail("I/O error");
  try {
    file.saveNextId(5000);
  } finally {
    Database.prototype.commit = commit;
  }
  assert.deepEqual([file.totals().nextId, file.commit({ states: [["key", "1"]] }).totals.nextId], [1, 5000]);
  file.close();
});

Deno.test("a QoS 1 message that the broker takes for the repeat of a QoS 2 one is sent again", async () => {
  using directory = tempDirectory();
  let isHeld = true;
  await using broker = await scriptedBroker(({ cmd, messageId }, client) => {
    if (cmd === "pubrel") isHeld = false;
    return cmd === "publish" && isHeld && !client.send({ cmd: "pubrec", messageId });
  });
  await using service = await openService(directory, { url: broker.url, lifecycle: false, commands: false });
  await service.publish("t", "a");
  await service.drained();
  const exchange = broker.packets.map(({ cmd }) => cmd).filter((cmd) => cmd.startsWith("pub"));
  assert.deepEqual(exchange, ["publish", "pubrel", "publish"]);
});
