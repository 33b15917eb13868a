import { realPath } from "../../transports/serial/discovery.ts";

/** Whether the file exists inside the directory, wherever links lead. */
export function isInside(directory: string, file: string): boolean {
  const root = realPath(directory);
  return root !== undefined && (realPath(file)?.startsWith(`${root}/`) ?? false);
}

/** Differs once the file has been changed or replaced. */
export function changeMarkOf(file: string): Promise<string> {
  return Deno.stat(file).then(
    ({ ino, size, mtime, ctime }) => `${ino} ${size} ${mtime?.getTime()} ${ctime?.getTime()}`,
    () => "absent",
  );
}
