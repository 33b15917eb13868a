// The folders of an instance, and what the names of the files in them mean.

export const FOLDERS = ["trusted", "rejected", "crl", "issuers/trusted", "issuers/rejected", "issuers/crl"] as const;
export type Folder = typeof FOLDERS[number];

/** Each has all the folders. The first is at the top of the instance, the second in `users`. */
export const TREES = ["clients", "users"] as const;
export type TreeName = typeof TREES[number];

/** Marks a file in `rejected` as a mere record of a refusal. Any other file there is somebody's decision. */
export const RECORD_SUFFIX = ".seen.der";

/** Relative to the instance. */
export function folderPath(tree: TreeName, folder: Folder): string {
  return tree === "users" ? `users/${folder}` : folder;
}

/** A common name is its owner's text, so only a few harmless characters of it are kept. */
export function fileStem(commonName: string, id: string): string {
  const label = commonName.replace(/[^A-Za-z\d]+/g, "_").slice(0, 32).replace(/^_|_$/g, "");
  return label === "" ? id : `${label}-${id}`;
}
