import * as v from "valibot";
import { attempt } from "../base/attempt.ts";
import type { Field } from "./fields.ts";

/**
 * Checks equal inputs only once, and gives each the same output, which nobody may change. A file often repeats one set
 * of points for many devices. What is remembered goes at the next full collection.
 */
export function checkedOnce<Value>(schema: Field<Value>): Field<Value> {
  let remembered: WeakRef<Map<string, Field<Value>>> | undefined;
  return v.lazy((input) => {
    const json = attempt(() => JSON.stringify(input));
    if (json === undefined) return schema;
    const outputs = remembered?.deref() ?? (remembered = new WeakRef(new Map())).deref()!;
    if (!outputs.has(json)) {
      const { success, output } = v.safeParse(schema, input);
      outputs.set(json, success ? v.pipe(v.unknown(), v.transform(() => output)) : schema);
    }
    return outputs.get(json)!;
  });
}
