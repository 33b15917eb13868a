// The variables at the top of a packed build, which scripts/launcher.sh declares.

/** By their names without the prefix. */
export type BuildHeader = Partial<Record<string, string>>;

export const MAX_BUILD_BYTES: number = 256 * 1024 * 1024;
export const BUILD_HEADER_BYTES = 1024;

export async function headerOf(path: string): Promise<BuildHeader> {
  using file = await Deno.open(path);
  const start = new Uint8Array(BUILD_HEADER_BYTES);
  await file.read(start);
  return Object.fromEntries(
    new TextDecoder().decode(start).matchAll(/^sluice_(\w+)=(\S+)$/gm).map(([, key, value]) => [key, value]),
  );
}
