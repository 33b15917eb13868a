// The keys of a Modbus device that say how its list is read.

import { listEntries } from "../../../core/input/lists/keys.ts";
import type { ListSettings, Question } from "../../../core/input/lists/questions.ts";
import type { PointDefaults } from "../point_keys.ts";
import type { Order } from "../protocol/register_codec.ts";
import { type ColumnName, HEADINGS } from "./headings.ts";

export interface RegisterListSettings extends ListSettings<ColumnName>, PointDefaults {
  unitId?: number;
  order?: Order;
  /** No gateway runs on the list yet, so every doubt is a question. */
  isImport?: boolean;
}

export type RegisterQuestion = Question<RegisterListSettings>;

export const LIST_ENTRIES = listEntries(HEADINGS.meanings);
