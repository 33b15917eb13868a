// Vector's DBC format. A line that cannot be read is left out with a warning, as is what would be wrong without it.

import type { Advice } from "../../../core/input/advice.ts";
import { Objection } from "../../../core/input/fields.ts";
import { bytesNeeded } from "../protocol/bits.ts";
import { EXTENDED, MAX_EXTENDED_ID, MAX_STANDARD_ID } from "../protocol/frame.ts";
import { MAX_MESSAGE_BYTES } from "../protocol/j1939.ts";
import type { CanMessage, CanSignal } from "../protocol/model.ts";
import { type DeclaredMessage, type DeclaredSignal, resolveMessages } from "./resolve.ts";
import { type DbcStatement, HIDDEN_MESSAGE, statementsOf } from "./statements.ts";

/** It never quotes the file, which may be one that its reader should not see. */
export interface DbcWarning extends Advice {
  line: number;
}

export interface Dbc {
  messages: CanMessage[];
  /** The first few, in the order of their lines. */
  warnings: DbcWarning[];
  warningCount: number;
}

const MAX_KEPT_WARNINGS = 10;
// The longest that makers write are tables of some thousand names.
const MAX_STATEMENT_CHARACTERS = 256 * 1024;
const MAX_DEFINITION_CHARACTERS = 2000;
const MAX_NAME_CHARACTERS = 200;
const DBC_EXTENDED = 2 ** 31;
/** Vector's editor keeps signals that are in no message under this name. */
const UNPLACED_SIGNALS = "VECTOR__INDEPENDENT_SIG_MSG";
const J1939_FORMAT = { name: "J1939PG", index: "3" };
/** Statements that have no bearing on a value. */
const IGNORED =
  /^(VERSION|NS_|BS_|BU_\w*|BO_TX_BU_|CM_|BA_\w+|CAT_\w*|FILTER|EV_\w*|ENVVAR_DATA_|SI?GTYPE_\w*|SIG_\w+)$/;

/** In these patterns a space stands for any amount of space, or none. */
function pattern(source: string): RegExp {
  return new RegExp(source.replaceAll(" ", String.raw`\s*`));
}

const NUMBER = String.raw`([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)`;
const NAME = String.raw`([^\s:";]+)`;
const MESSAGE = pattern(String.raw`^(\d+)\s+${NAME} : (\d+)(?!\S)`);
/** What is left of a message's line when its keyword is damaged. */
const DAMAGED_MESSAGE = pattern(String.raw`\d\s+\w+ : \d+(?![\d|])`);
const SIGNAL = pattern(
  String.raw`^${NAME}(?:\s+(?=[mM])(?:m(\d+))?([mM])?)? : (\d+) \| (\d+) @ ([01]) ([-+]) \( ${NUMBER} , ${NUMBER} \)` +
    String.raw` (?:\[(?: ${NUMBER} \| ${NUMBER} |[^\]]*)\])? (?:"([^"]*)")?`,
);
const NAMED_VALUE = /\s*(-?\d+)(?:\.0*)?\s*"((?:\\"|[^"])*)"/gy;

export function parseDbc(text: string): Dbc {
  const reader = new DbcReader();
  for (const statement of statementsOf(text)) reader.read(statement);
  return reader.finish();
}

class DbcReader {
  readonly #messages: DeclaredMessage[] = [];
  /** By the identifier as the file has it. Of two with one identifier, later statements mean the second. */
  readonly #byId = new Map<number, DeclaredMessage>();
  readonly #valueTables = new Map<string, Map<number, string>>();
  readonly #warnings: DbcWarning[] = [];
  #warningCount = 0;
  /** The message whose signals follow. It is absent after one that was left out. */
  #current: DeclaredMessage | undefined;
  #isJ1939 = false;
  #lastKeyword = "";

  read(statement: DbcStatement): void {
    const fault = this.#faultIn(statement);
    if (fault !== undefined) this.#warn(statement.line, fault);
  }

  finish(): Dbc {
    const messages = resolveMessages(this.#messages, this.#isJ1939, (line, advice) => this.#warn(line, advice));
    return { messages, warnings: this.#warnings, warningCount: this.#warningCount };
  }

  #warn(line: number, { cause, fix }: Advice): void {
    this.#warningCount++;
    this.#warnings.push({ line, cause, fix });
    this.#warnings.sort((a, b) => a.line - b.line).splice(MAX_KEPT_WARNINGS);
  }

  #faultIn({ line, keyword, body: whole, followsBlankLine }: DbcStatement): Objection | undefined {
    const body = whole.slice(0, keyword.startsWith("VAL_") ? MAX_STATEMENT_CHARACTERS : MAX_DEFINITION_CHARACTERS);
    const followsHiddenMessage = this.#lastKeyword === HIDDEN_MESSAGE;
    this.#lastKeyword = keyword;
    if (keyword === HIDDEN_MESSAGE) return this.#current = undefined;
    if (keyword === "SG_" && followsHiddenMessage) {
      return new Objection(
        "the message of this signal is a comment, so its signals are left out",
        "remove them, or the // above",
      );
    }
    // The section NS_ lists keywords, one to a line.
    if (body === "" && keyword !== "BO_" && /^[A-Z_]*$/.test(keyword)) return;
    if (keyword === "BO_") return this.#readMessage(body);
    if (keyword === "SG_") return this.#readSignal(body, line);
    if (keyword === "VAL_TABLE_" || keyword === "VAL_") return this.#readNames(body, keyword === "VAL_TABLE_");
    if (keyword === "SIG_VALTYPE_") return this.#readValueType(body);
    if (keyword === "SG_MUL_VAL_") return this.#readMultiplexing(body);
    if (keyword === "BA_" || keyword === "BA_DEF_DEF_") return void this.#readAttribute(body);
    // Node names may follow BU_ on lines of their own.
    if (IGNORED.test(keyword) || (body === "" && this.#messages.length === 0)) return;
    // The signals below a damaged BO_ must not join the message above.
    if (followsBlankLine || DAMAGED_MESSAGE.test(body)) this.#current = undefined;
    return new Objection("this is no statement of a DBC file", "correct or remove the line");
  }

  #readMessage(body: string): Objection | undefined {
    const [, number, name, length] = MESSAGE.exec(body) ?? [];
    const bareId = Number(number) % DBC_EXTENDED;
    this.#current = undefined;
    if (name === UNPLACED_SIGNALS) return;
    if (name === undefined || Number(number) >= 2 * DBC_EXTENDED || bareId > MAX_EXTENDED_ID) {
      const cause = name === undefined ? "this message cannot be read" : "this identifier has more than 29 bits";
      return new Objection(`${cause}, so its signals are left out`, 'write it like "BO_ 256 Name: 8 Sender"');
    }
    // Many files leave out the bit that marks an extended identifier.
    const id = Number(number) > MAX_STANDARD_ID ? bareId | EXTENDED : bareId;
    this.#current = { name, id, lengthBytes: Math.min(Number(length), MAX_MESSAGE_BYTES), signals: new Map() };
    this.#messages.push(this.#current);
    this.#byId.set(Number(number), this.#current);
  }

  #readSignal(body: string, line: number): Objection | undefined {
    if (this.#current === undefined) return;
    const [, name, page, isMultiplexer, start, length, order, sign, ...rest] = SIGNAL.exec(body) ?? [];
    const [factor, offset, min, max] = rest.map(Number);
    if (name === undefined || !Number.isFinite(factor + offset)) {
      return new Objection("this signal cannot be read", `write it like 'SG_ Name : 0|16@1+ (0.1,0) [0|100] "V" Node'`);
    }
    const signal: CanSignal = {
      name,
      startBit: Number(start),
      lengthBits: Number(length),
      isBigEndian: order === "0",
      encoding: Number(length) > 64 ? "hex" : sign === "-" ? "signed" : "unsigned",
      factor,
      offset,
      range: min < max ? [min, max] : undefined,
      unit: printable(rest[4] ?? "") || undefined,
    };
    const { startBit, lengthBits, isBigEndian, encoding } = signal;
    if (lengthBits === 0 || startBit + lengthBits > 2 ** 16 || bytesNeeded(signal) > MAX_MESSAGE_BYTES) {
      return new Objection("this signal lies in no frame", "correct its start and its length");
    }
    if (encoding === "hex" && (lengthBits % 8 !== 0 || startBit % 8 !== (isBigEndian ? 7 : 0))) {
      return new Objection("a signal of more than 64 bits must be whole bytes", "divide it");
    }
    const { signals } = this.#current;
    if (signals.has(name)) return new Objection("its message has a signal of this name already", "rename one");
    const ranges: DeclaredSignal["ranges"] = page === undefined ? undefined : [[Number(page), Number(page)]];
    signals.set(name, { signal, line, isMultiplexer: isMultiplexer !== undefined, ranges });
  }

  #readNames(body: string, isTable: boolean): Objection | undefined {
    const [head = "", id, name] = (isTable ? /^()(\S+)/ : /^(\d+)\s+(\S+)/).exec(body) ?? [];
    // With no identifier, the names are those of an environment variable.
    if (name === undefined) return;
    const list = body.slice(head.length);
    const pairs = [...list.matchAll(NAMED_VALUE)];
    const isWhole = pairs.reduce((length, [pair]) => length + pair.length, 0) === list.length;
    const names = isWhole
      ? new Map(pairs.map(([, raw, text]) => [Number(raw), printable(text.replaceAll('\\"', '"')) || raw]))
      : this.#valueTables.get(list.trim());
    if (names === undefined) return new Objection("these names cannot be read", `write them like '0 "Off" 1 "On" ;'`);
    if (isTable) return void this.#valueTables.set(name, names);
    const signal = this.#signalOf(id, name)?.signal;
    if (signal !== undefined && names.size > 0) signal.names = names;
  }

  #readValueType(body: string): Objection | undefined {
    const [, id, name, type] = /^(\d+)\s+([^\s:]+)[\s:]*(.*)/.exec(body) ?? [];
    const signal = this.#signalOf(id, name)?.signal;
    if (name !== undefined && (signal === undefined || type === "0")) return;
    if (/^[12]$/.test(type) && [32, 64].includes(signal!.lengthBits)) return void (signal!.encoding = "float");
    this.#byId.get(Number(id))?.signals.delete(name);
    return new Objection("this type does not fit, so its signal is left out", "give 1 for 32 bits, or 2 for 64");
  }

  #readMultiplexing(body: string): Objection | undefined {
    const [, id, name, multiplexerName, list = ""] = /^(\d+)\s+(\S+)\s*(\S*)(.*)/.exec(body) ?? [];
    const ranges = list.split(",").map((range) => /^\s*(\d+)\s*-\s*(\d+)\s*$/.exec(range)?.slice(1).map(Number));
    const declared = this.#signalOf(id, name);
    if (ranges.includes(undefined)) {
      this.#byId.get(Number(id))?.signals.delete(name);
      return new Objection("these ranges cannot be read, so their signal is left out", 'write them like "1-1, 4-6;"');
    }
    if (declared !== undefined) Object.assign(declared, { multiplexerName, ranges });
  }

  #readAttribute(body: string): void {
    const [, attribute, id, signalName, value] =
      /^"(\w+)"\s*(?:(?:BO_|SG_)\s+(\d+)\s+(?:([^\s"]+)\s+)?)?"?([^"]*)"?$/.exec(body) ?? [];
    const message = this.#byId.get(Number(id));
    const isJ1939Format = Object.values(J1939_FORMAT).includes(value);
    if (id === undefined && attribute === "ProtocolType" && /^(J1939|ISO ?11783|NMEA ?2000)/i.test(value)) {
      this.#isJ1939 = true;
    }
    if (id === undefined && attribute === "VFrameFormat" && isJ1939Format) this.#isJ1939 = true;
    if (message === undefined) return;
    if (attribute === "VFrameFormat") message.isJ1939 = isJ1939Format;
    if (attribute === "GenMsgCycleTime" && Number(value) > 0) message.cycleMs = Number(value);
    // The format cuts names at 32 characters, and keeps the whole ones here.
    if (attribute === "SystemMessageLongSymbol" && value) message.name = value;
    const signal = message.signals.get(signalName)?.signal;
    if (attribute === "SystemSignalLongSymbol" && value && signal) signal.name = value;
  }

  #signalOf(id: string | undefined, name: string): DeclaredSignal | undefined {
    return this.#byId.get(Number(id))?.signals.get(name);
  }
}

function printable(text: string): string {
  return text.slice(0, MAX_NAME_CHARACTERS).replace(/\p{Cc}/gu, " ").trim().toWellFormed();
}
