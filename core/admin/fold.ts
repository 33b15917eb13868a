// The YAML library needs a hundred times a text's size. So it edits a large one with the untouched entries folded away.

import { MAX_SMALL_CHARACTERS } from "../input/yaml/quick_source.ts";
import { readQuickYaml } from "../input/yaml/quick_yaml.ts";

// A section, and an entry of it, such as a device.
const ENTRY_DEPTH = 2;
const MIN_FOLDED_CHARACTERS = 200;
// An alias elsewhere may need an anchor, and an alias may have to take its anchor over.
const ANCHOR = /[\s[{,][&*][\w-]/;

/** Runs `edit`, which changes nothing but what is at or below `touched`. */
export function editFolded(text: string, touched: (readonly string[])[], edit: (text: string) => string): string {
  if (text.length <= MAX_SMALL_CHARACTERS) return edit(text);
  const stub = `folded_${crypto.randomUUID().slice(0, 8)}_`;
  const kept = new Set(touched.map((keys) => keys.slice(0, ENTRY_DEPTH).join("\0")));
  const folds: { body: string; keyColumn: number }[] = [];
  let [folded, from] = ["", 0];
  const isRead = readQuickYaml(text, {
    onEntry(path, keyColumn, start, end): void {
      if (path.length !== ENTRY_DEPTH || start < from || kept.has(path.join("\0"))) return;
      const body = text.slice(start, end).trimEnd();
      if (body.length < MIN_FOLDED_CHARACTERS || ANCHOR.test(body)) return;
      folded += `${text.slice(from, start)} "${stub}${folds.push({ body, keyColumn }) - 1}"`;
      from = start + body.length;
    },
  });
  if (!isRead) return edit(text);
  const edited = edit(folded + text.slice(from));
  return edited.replace(new RegExp(` "${stub}(\\d+)"`, "g"), (_, index: string, at: number) => {
    const { body, keyColumn } = folds[Number(index)];
    const lineStart = edited.lastIndexOf("\n", at) + 1;
    // The library may have indented the key further, and its lines must stay deeper than that.
    const shift = " ".repeat(Math.max(0, edited.slice(lineStart, at).search(/\S/) + 1 - keyColumn));
    return (/^\s/.test(body) ? body : ` ${body}`).replaceAll("\n", `\n${shift}`);
  });
}
