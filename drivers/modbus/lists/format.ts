// How the files of register lists are found and read.

import type { ListFormat } from "../../../core/input/lists/point_list.ts";
import { isHeader, PLACES } from "./columns.ts";
import { interpretList, type ListPoint } from "./interpret.ts";
import { readModbus2Mqtt } from "./modbus2mqtt.ts";
import { readModpoll } from "./modpoll.ts";
import { addressNumber, splitAddress } from "./notations.ts";
import type { RegisterListSettings } from "./settings.ts";

export const REGISTER_LIST: ListFormat<ListPoint, RegisterListSettings> = {
  isHeader,
  headerHint: headerHint('under "columns:"'),
  isFirstRow(cells, { columns }): boolean {
    const [place] = Object.entries(columns!).find(([, meaning]) => PLACES.includes(meaning)) ?? ["1"];
    return cells.length > 1 && addressNumber(splitAddress(cells[Number(place) - 1] ?? "").first) !== undefined;
  },
  readForeign: (bytes, maxRows) => readModpoll(bytes, maxRows) ?? readModbus2Mqtt(bytes, maxRows),
  fileFix: 'give the path of a CSV or XLSX file, or under "profile" a name from "sluice modbus profiles"',
  interpret: interpretList,
};

/** `how` says where the meanings of columns are given. */
export function headerHint(how: string): string {
  return `has the headings "name" and "address" or "register", or give the meanings of its headings, or of its columns by number, ${how}`;
}
