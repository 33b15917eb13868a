// A button often goes once it has done its job. The focus then stays in the part that the button was in.

export function keepFocusWithin(root: HTMLElement): void {
  /** The element that has the focus, and those around it. */
  let trail: HTMLElement[] = [];
  root.addEventListener("focusin", ({ target }) => {
    trail = [];
    for (let element = target as HTMLElement | null; element && element !== root; element = element.parentElement) {
      trail.push(element);
    }
  });
  new MutationObserver(() => {
    if (document.activeElement !== document.body || trail.length === 0 || trail[0].checkVisibility()) return;
    // It is no button, so that a second Enter does not press the one that has taken the first's place.
    const part = trail.find((element) =>
      element.checkVisibility() && element.matches("aside, section, main, [role=group]")
    ) ??
      root.querySelector("main")!;
    part.tabIndex = -1;
    part.focus({ preventScroll: true });
  }).observe(root, { childList: true, subtree: true });
}
