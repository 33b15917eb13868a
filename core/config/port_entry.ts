import * as v from "valibot";
import { choice, flag, integer, path } from "./fields.ts";
import { section } from "./structure.ts";

export const portEntry = section({
  path: path("the serial port, such as /dev/ttyUSB0"),
  baud: integer(50, 12_000_000),
  dataBits: v.optional(integer(5, 8), 8),
  parity: v.optional(choice(["none", "even", "odd"], { n: "none", e: "even", o: "odd" }), "none"),
  stopBits: v.optional(integer(1, 2), 1),
  interFrameSilence: v.optional(flag(), true),
  echo: v.optional(flag()),
});
