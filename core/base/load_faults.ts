// Code that is loaded long after the start may be damaged or gone by then. Whoever can mend that listens here.

/** A worker can be started again. The runtime remembers a failed import for as long as the process lives. */
export type LoadFault = "worker" | "import";

let listener: ((fault: LoadFault) => void) | undefined;

export function onLoadFault(onFault: (fault: LoadFault) => void): void {
  listener = onFault;
}

export function reportLoadFault(fault: LoadFault): void {
  listener?.(fault);
}

/** Passes an import on, and reports its failure. */
export function watchedImport<Module>(importing: Promise<Module>): Promise<Module> {
  importing.catch(() => reportLoadFault("import"));
  return importing;
}
