/** A device or a point keeps its first name through renames, which add a mark such as "_v2". */
export const firstName = (name) => name.replace(/_v\d+/, "");

/** The entry that now has this first name, among a configuration's devices or a device's points. */
export const entryOf = (entries, name) => entries?.[Object.keys(entries).find((key) => firstName(key) === name)];
