// What must be asked about the places of a list's rows: how its addresses count, and which table they are in.

import type { CellPlace, Choice, ListFindings } from "../../../core/input/lists/questions.ts";
import { registerField } from "../point_keys.ts";
import { type Table, TABLES } from "../protocol/request.ts";
import type { Entry } from "./entries.ts";
import { addressNumber } from "./notations.ts";
import { addressOf } from "./places.ts";
import type { ListRow } from "./row.ts";
import type { RegisterListSettings } from "./settings.ts";
import { read } from "./vocabulary.ts";

export const ADDRESSING_CHOICES: Choice<RegisterListSettings>[] = [
  { label: "addresses are as on the wire, from 0", settings: { addressing: "wire" } },
  { label: "addresses count from 1", settings: { addressing: "fromOne" } },
  { label: "40001 is the first holding register", settings: { addressing: "modicon" } },
];
const ANY_ADDRESSING_FIX =
  'add "addressing: modicon" to the device if 40001 is the first holding register, or else "addressing: wire" or "addressing: fromOne"';
const ALL_DIGITS_FIX =
  'add "addressing: wire" or "addressing: fromOne" to the device, or write all its digits, such as 40001 or 00001';

interface ListTraits {
  /** Whether its addresses are never register numbers. */
  isOnWire: boolean;
  /** Whether release 0.1.0 may have loaded it. */
  mayHaveLoaded: boolean;
}

interface PlaceQuestion {
  subject: "addressing" | "table";
  /** The key whose cell it is about. */
  key: "address" | "register" | "table";
  cause: string;
  fix: string;
  choices: Choice<RegisterListSettings>[];
}

export class PlaceQuestions {
  #hasAddressZero: boolean | undefined;

  constructor(
    readonly entries: readonly Entry[],
    readonly traits: ListTraits,
    readonly settings: RegisterListSettings,
    readonly findings: ListFindings<RegisterListSettings>,
  ) {}

  /** Brings the row's address into the device's notation. Returns false if that takes a question. */
  settle(row: ListRow, placeAt: (key: string) => CellPlace): boolean {
    const [{ keys }, { addressing }] = [row, this.settings];
    const asRegister = read(registerField, keys.register as string | undefined);
    // Many lists give both notations side by side.
    if (asRegister !== undefined && asRegister.address === addressNumber(keys.address as string | undefined)) {
      keys.table ??= asRegister.table;
      delete keys[addressing === "wire" ? "register" : "address"];
      if (addressing !== "modicon") return true;
    }
    if (addressing !== undefined && keys.address === undefined && keys.register !== undefined) {
      keys.address = keys.register;
      delete keys.register;
    }
    const question = this.#aboutAddressing(row, asRegister?.table) ?? this.#aboutTable(row);
    if (question === undefined) return true;
    const { subject, key, ...asked } = question;
    this.findings.ask(subject, { ...placeAt(key), ...asked });
    return false;
  }

  /** `namedTable` is the one that the row's register number names, if it has a valid one. */
  #aboutAddressing({ keys }: ListRow, namedTable: Table | undefined): PlaceQuestion | undefined {
    const { addressing, table } = this.settings;
    if (addressing !== undefined || this.traits.isOnWire) return undefined;
    const question = (
      key: PlaceQuestion["key"],
      cause: string,
      fix = ANY_ADDRESSING_FIX,
      choices = ADDRESSING_CHOICES,
    ): PlaceQuestion => ({ subject: "addressing", key, cause, fix, choices: this.#possibleAmong(choices) });
    if (read(registerField, keys.address as string | undefined)) {
      return question("address", `${keys.address} could be a register number or an address on the wire`);
    }
    if (keys.register !== undefined && namedTable === undefined && addressNumber(`${keys.register}`) !== undefined) {
      const cause = `${keys.register} is not a register number that names its table`;
      return question("register", cause, ALL_DIGITS_FIX, ADDRESSING_CHOICES.slice(0, 2));
    }
    if (namedTable !== undefined && table !== undefined && namedTable !== table && !this.traits.mayHaveLoaded) {
      return question(
        "register",
        `${keys.register} names the ${namedTable} table, but the device has "table: ${table}"`,
      );
    }
  }

  /** A list that has the address 0 does not count from 1. */
  #possibleAmong(choices: Choice<RegisterListSettings>[]): Choice<RegisterListSettings>[] {
    this.#hasAddressZero ??= this.entries.some(({ cells }) => addressOf(cells) === 0);
    return this.#hasAddressZero ? choices.filter(({ settings }) => settings.addressing !== "fromOne") : choices;
  }

  #aboutTable({ keys, unknownWords }: ListRow): PlaceQuestion | undefined {
    const { addressing, table } = this.settings;
    const namesTable = keys.register !== undefined || (addressing === "modicon" && !this.traits.isOnWire);
    const isKnown = (keys.table ?? table) !== undefined || namesTable;
    if (isKnown || unknownWords.length > 0 || keys.address === undefined) return undefined;
    return {
      subject: "table",
      key: "table",
      cause: "the list does not say which table its addresses are in",
      fix: 'add "table:" with coil, discrete, input or holding to the device',
      choices: TABLES.toReversed().map((table) => ({ label: `the ${table} table`, settings: { table } })),
    };
  }
}
