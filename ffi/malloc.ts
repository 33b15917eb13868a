/** Has malloc give the system back the pages that it has free. It keeps them otherwise, wherever they lie below one in use. */
export function trimMalloc(): void {
  const library = Deno.dlopen("libc.so.6", { malloc_trim: { parameters: ["usize"], result: "i32" } });
  library.symbols.malloc_trim(0n);
  library.close();
}
