// The keys of a Modbus device that say how its list is read.

import * as v from "valibot";
import { choice } from "../../../core/input/fields.ts";
import { listEntries } from "../../../core/input/lists/keys.ts";
import type { ListSettings, Question } from "../../../core/input/lists/questions.ts";
import type { PointDefaults } from "../point_keys.ts";
import type { Order } from "../protocol/register_codec.ts";
import { type ColumnName, HEADINGS } from "./headings.ts";

const HALVES = ["all", "evident", "none"] as const;

export interface RegisterListSettings extends ListSettings<ColumnName>, PointDefaults {
  unitId?: number;
  order?: Order;
  /** Which of the rows that look like the halves of one number are joined. */
  halves?: typeof HALVES[number];
  /** The points that the device's own entries disable, or give a type, so that the list need not. */
  typedElsewhere?: string[];
  /** No gateway runs on the list yet, so every doubt is a question. */
  isImport?: boolean;
}

export type RegisterQuestion = Question<RegisterListSettings>;

export const LIST_ENTRIES = { ...listEntries(HEADINGS.meanings), halves: v.optional(choice(HALVES)) };
