// What the headings of a point list mean, by the words that makers use for each meaning.

/** By meaning, its words with commas between, each as `fold` gives it. Of two columns, the earlier word is taken. */
export type Synonyms<Meaning extends string> = Partial<Record<Meaning, string>>;

export interface HeadingMeaning<Meaning extends string> {
  meaning: Meaning | "ignore";
  /** Whether an earlier release left such a column out. */
  isNew: boolean;
  /** Of two columns with one meaning, the lower wins. The user's own meanings have 0. */
  rank: number;
}

/** The columns that the lists of any protocol may have. */
export const USUAL_WORDS = {
  name: "name,point,pointname,tag,tagname,signal,signalname,variable,parameter,parametername,registername,label",
  scale: "scale,multiplier,factor,scalefactor,scaling,resolution",
  divisor: "divisor,divider",
  unit: "unit,units,engineeringunit,uom",
  writable: "writable,writeable,access,rw,readwrite",
  description: "description,comment,comments,note,notes,remark,remarks",
} as const;

/** Rarer words for the same columns, and those of other languages. */
export const RARER_WORDS = {
  name:
    "volttronpointname,variablename,documentedname,title,designation,objectdesignation,datapoint,itemname,item,measurement,measurand,channel,bezeichnung,nom,nombre,nome,naam,nazwa,имя,名称",
  scale: "multiplicator,multiplicationfactor,multiplyby,scalingfactor,faktor,skalierung,multiplikator",
  divisor: "divisionfactor,dividingfactor,divideby,division,teiler",
  unit:
    "engunit,engunits,engineeringunits,unitofmeasure,unitofmeasurement,dbusunit,einheit,unité,unidad,eenheid,единица,单位",
  writable: "clientaccess,accesstype,accessmode,accessrights,permission,permissions,zugriff",
  description: "desc,info,beschreibung,descripción,descrizione,описание",
} as const;

const [USUAL_RANK, RARER_RANK, QUALIFIED_RANK] = [1, 100, 200];

export function fold(heading: string): string {
  return heading.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
}

/** The headings that one driver's lists can have. */
export class Headings<Meaning extends string> {
  readonly meanings: readonly Meaning[];
  readonly #byWord = new Map<string, HeadingMeaning<Meaning>>();

  /** `exact` are words that makers use for other things, which count only as a point's key is spelt. */
  constructor(usual: Synonyms<Meaning>, rarer: Synonyms<Meaning> = {}, readonly exact: readonly Meaning[] = []) {
    this.meanings = [...new Set([...Object.keys({ ...usual, ...rarer }) as Meaning[], ...exact])];
    for (const [synonyms, firstRank] of [[usual, USUAL_RANK], [rarer, RARER_RANK]] as const) {
      for (const [meaning, words] of Object.entries(synonyms) as [Meaning, string][]) {
        words.split(",").forEach((word, index) =>
          this.#byWord.set(word, { meaning, isNew: synonyms === rarer, rank: firstRank + index })
        );
      }
    }
  }

  /** `given` are the user's own meanings, by heading. A heading may also say "hex", "dec" or "(words)". */
  meaningOf(
    heading: string,
    given: Readonly<Record<string, Meaning | "ignore">> = {},
  ): HeadingMeaning<Meaning> | undefined {
    const own = Object.keys(given).find((other) => fold(other) === fold(heading));
    if (own !== undefined) return { meaning: given[own], isNew: false, rank: 0 };
    const exact = this.exact.find((name) => name === heading);
    if (exact !== undefined) return { meaning: exact, isNew: true, rank: RARER_RANK };
    const known = this.#byWord.get(fold(heading.replace(/\W+(dec|decimal|hex)\W*$/i, "")));
    if (known !== undefined) return known;
    const bare = this.#byWord.get(
      fold(heading.replace(/^(dec|decimal|hex)[\W_]+|_(dec|hex)$|\((words?|registers?)\)$/i, "")),
    );
    return bare && { ...bare, isNew: true, rank: QUALIFIED_RANK };
  }
}
