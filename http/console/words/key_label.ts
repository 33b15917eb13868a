/** How a form presents one key. The schema says what the key takes. */
export interface KeyLabel {
  name: string;
  help?: string;
  /** Times and sizes need none, since their keys end in Ms or Bytes. */
  unit?: string;
  /** What it is unless it is given, where the schema does not say. */
  usual?: string;
  /** By value, its words. */
  choices?: Record<string, string>;
  /** For a map of settings: the keys that are shown at once. The others are under "More settings". */
  first?: string[];
  /** For a map of settings: whether it only gathers them. Any other switches something on by being there. */
  isGroup?: boolean;
  /** For a map whose keys the user chooses: what one of them is. */
  noun?: string;
  isSecret?: boolean;
  /** Whether it says what code may run or where state is kept, so that only the file on the gateway can change it. */
  isLocal?: boolean;
}
