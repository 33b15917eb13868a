import assert from "node:assert/strict";
import * as fc from "fast-check";
import { ERROR_SUFFIX, nameObjection } from "../../../core/input/fields.ts";
import { isOfType } from "../../../core/pipeline/points/value_types.ts";
import { MissingValue } from "../../../drivers/mbus/protocol/codings.ts";
import { describeMeter } from "../../../drivers/mbus/protocol/header.ts";
import { readingsOf, withoutContested } from "../../../drivers/mbus/protocol/readings.ts";
import { decodeMeterTelegram } from "../../../drivers/mbus/protocol/telegram.ts";
import { bytes, SEEDED } from "../../support/basics.ts";
import { telegramOf } from "../../support/mbus.ts";

const shown = ({ name, value, unit }) =>
  value instanceof MissingValue
    ? `${name}: ${value.reason}`
    : [name, value, unit].filter((part) => part !== undefined).join(" ");
const read = (...telegrams) =>
  readingsOf(telegrams.map((records) => decodeMeterTelegram(telegramOf(records)))).map(shown);
const assertRecords = (expected) =>
  assert.deepEqual(Object.fromEntries(Object.keys(expected).map((hex) => [hex, read(hex).join()])), expected);

Deno.test("every coding of a number gives its exact value", () =>
  assertRecords({
    "04 05 40 e2 01 00": "energy 12345.6 kWh",
    "01 2b ff": "power -1 W",
    "03 2b 01 00 80": "power -8388607 W",
    "03 2b 00 00 80": "power: the meter marks this value as invalid",
    "01 5b 80": "flow_temperature: the meter marks this value as invalid",
    "02 fd 17 00 80": "error_flags 32768",
    "06 03 01 00 00 00 01 00": "energy 4294967.297 kWh",
    "07 03 01 00 00 00 00 01 00 00": "energy 1099511627.777 kWh",
    "0c 14 21 43 65 00": "volume 6543.21 m3",
    "0b 2d 02 00 f0": "power -200 W",
    "0e 03 12 90 78 56 34 12": "energy 123456789.012 kWh",
    "05 5b 9a 19 65 43": "flow_temperature 229.1 °C",
    "0d 2b d2 34 12": "power -1234 W",
    "0d 2b e3 01 00 01": "power 65537 W",
    "07 fd 17 ff ff ff ff ff ff ff ff": "error_flags 18446744073709551615",
    "0c 78 78 56 34 00": "fabrication_number 00345678",
    "0d fd 0c 03 43 42 41": "model ABC",
    "2f 2f 01 2b 05 2f": "power 5 W",
  }));

Deno.test("other units become the usual ones", () =>
  assertRecords({
    "02 0e 24 00": "energy 10 kWh",
    "01 fb 09 09": "energy 2500 kWh",
    "01 fb 00 02": "energy 200 kWh",
    "02 fb 0d e8 03": "energy 1163 kWh",
    "01 33 24": "power 10 W",
    "01 44 0a": "volume_flow 0.6 m3/h",
    "02 fb 5b d4 00": "flow_temperature 100 °C",
    "01 fb 23 01": "volume 0.003785411784 m3",
    "01 23 02": "on_time 48 h",
    "02 fd 48 fd 08": "voltage 230.1 V",
    "01 93 7d 02": "volume 2 m3",
    "02 fc 03 48 52 25 74 10 0e": "custom_rh 36 %RH",
  }));

Deno.test("a name says all that the record means", () =>
  assertRecords({
    "41 06 01": "energy_storage1 1 kWh",
    "81 10 06 01": "energy_tariff1 1 kWh",
    "c1 d1 52 06 01": "energy_storage67_tariff5_subunit3 1 kWh",
    "11 2b 01": "power_max 1 W",
    "21 2b 01": "power_min 1 W",
    "01 86 3c 01": "energy_backward 1 kWh",
    "01 ab ff 02 01": "power_maker02 1 W",
    "01 fd c9 fc 03 e6": "voltage_l3 -26 V",
    "01 93 22 05": "volume_per_hour 0.005 m3/h",
    "01 bb 59 05": "volume_flow_first_high_duration 300 s",
    "01 93 3d 05": "volume_vife3d 5",
    "01 6f 05": "vif6f 5",
    "02 fd 16 34 12": "",
  }));

Deno.test("dates have no zone, and one that is not set is no value", () =>
  assertRecords({
    "02 6c 5f 3c": "date 2026-12-31",
    "04 6d 32 14 7a 18": "date_time 2011-08-26T20:50",
    "06 6d 07 32 14 7a 18 00": "date_time 2011-08-26T20:50:07",
    "02 6c ff fc": "date --12-31",
    "02 6c 00 00": "date: the meter has no date there",
    "02 6c ff ff": "date: the meter has no date there",
    "04 6d b2 14 7a 18": "date_time: the meter marks this time as invalid",
  }));

Deno.test("a value in error is none, under the name that it has when it is well", () =>
  assertRecords({
    "3a 5a 99 99": "flow_temperature: the meter marks this value as in error",
    "0a 5a dd eb": "flow_temperature: the meter gives an error code in place of digits",
    "0a 5a ff ff": "flow_temperature: the meter gives an error code in place of digits",
    "05 5b 00 00 c0 7f": "flow_temperature: the meter's value is not a finite number",
    "01 ab 16 01": "power: the meter reports an overflow",
    "01 ab 00 01": "power 1 W",
    "00 2b": "power: the meter has no data there",
    "31 2b 01 01 2b 02": "power: the meter marks this value as in error,power_2 2 W",
    "31 22 01 01 22 02": "on_time_during_fault: the meter marks this value as in error,on_time 2 h",
  }));

Deno.test("a forward total has the plain name unless there is a net one, and a later telegram renames nothing", () => {
  assert.deepEqual(read("01 86 3b 01 01 86 3c 02"), ["energy 1 kWh", "energy_backward 2 kWh"]);
  assert.deepEqual(read("01 86 3b 01 01 06 02"), ["energy_forward 1 kWh", "energy 2 kWh"]);
  assert.deepEqual(read("01 86 3b 01 1f", "01 06 02"), ["energy 1 kWh", "energy_net 2 kWh"]);
});

Deno.test("the fixed layout, the maker's data, and answers that are no data", () => {
  const fixed = decodeMeterTelegram(bytes("73 21 43 65 87 01 00 29 3e 34 12 00 00 00 10 00 00"));
  assert.deepEqual(readingsOf([fixed]).map(shown), ["volume 1.234 m3", "volume_storage1 1 m3"]);
  assert.equal(describeMeter(fixed.identity), "87654321");
  const { makersData, hasMore, identity } = decodeMeterTelegram(telegramOf("01 2b 01 1f 01 2b"));
  assert.deepEqual([makersData.toHex(), hasMore, describeMeter(identity)], ["012b", true, "12345678 (KAM, heat)"]);
  assert.match(decodeMeterTelegram(bytes("70 09")), /read too often/);
  assert.match(decodeMeterTelegram(bytes("76 00")), /CI 76, is not supported/);
  const encrypted = decodeMeterTelegram(telegramOf("01 2b 01", { signature: [0x10, 5] }));
  assert.deepEqual([encrypted.records, /encrypted/.test(encrypted.fault)], [[], true]);
  const cut = decodeMeterTelegram(telegramOf("01 2b 01 04 03 01 02"));
  assert.deepEqual([cut.records.length, cut.fault], [1, "the meter's record 2 is malformed"]);
});

Deno.test("whatever the records are, the names are valid and distinct, and each value is of its type", async () => {
  const record = fc.tuple(fc.nat(255), fc.uint8Array({ minLength: 1, maxLength: 12 })).map((
    [dif, rest],
  ) => [dif, ...rest]);
  let count = 0;
  await fc.assert(
    fc.property(fc.array(record, { maxLength: 18 }), (records) => {
      const readings = readingsOf([decodeMeterTelegram(telegramOf(Uint8Array.from(records.flat()).toHex()))]);
      assert.equal(new Set(readings.map(({ name }) => name)).size, readings.length);
      for (const { name, type, value } of readings) {
        count++;
        assert(nameObjection(name) === undefined && !name.endsWith(ERROR_SUFFIX), name);
        assert(value instanceof MissingValue || isOfType(value, type), `${name} ${value}`);
      }
    }),
    { ...SEEDED, numRuns: 2000 },
  );
  assert(count > 2000);
});

Deno.test("a total that is there both net and forward can be left out, and one that is only forward stays", () => {
  const telegrams = ["01 06 01  01 96 3b 02", "01 86 3b 03"].map((records) => decodeMeterTelegram(telegramOf(records)));
  assert.deepEqual(readingsOf(withoutContested(telegrams)).map(shown), ["volume 2 m3"]);
});
