// The frame around every page: the header, the banners, the page that the address names, and the draft's bar.

import { computed } from "@preact/signals";
import type { JSX } from "preact";
import { useEffect, useErrorBoundary, useRef } from "preact/hooks";
import { hasChanges } from "../draft/draft.ts";
import { soughtPath } from "../forms/focus.ts";
import { AlarmsPage } from "../pages/alarms.tsx";
import { AuditPage } from "../pages/audit.tsx";
import { CertificatesPage } from "../pages/certificates.tsx";
import { DevicePage } from "../pages/device.tsx";
import { LinkPage } from "../pages/link.tsx";
import { OverviewPage } from "../pages/overview.tsx";
import { SettingsPage } from "../pages/settings/settings.tsx";
import { SystemPage } from "../pages/system.tsx";
import { confirmed, Dialog } from "../parts/dialog.tsx";
import { token } from "../state/api.ts";
import { isAdmin, outage, summary } from "../state/gateway.ts";
import { hrefOf, place } from "../state/location.ts";
import { Banners } from "./banners.tsx";
import { DraftBar } from "./draft_bar.tsx";
import { SignIn } from "./sign_in.tsx";

const PAGES: Record<string, [title: string, page: () => JSX.Element]> = {
  "": ["Overview", OverviewPage],
  alarms: ["Alarms", AlarmsPage],
  link: ["Data use", LinkPage],
  settings: ["Settings", SettingsPage],
  certificates: ["Certificates", CertificatesPage],
  system: ["System", SystemPage],
  audit: ["Audit", AuditPage],
};

const isSignedIn = computed(() => token.value !== null && summary.value !== undefined);

export function Shell(): JSX.Element {
  const [first = "", name] = place.value;
  const section = Object.hasOwn(PAGES, first) ? first : "";
  const device = first === "devices" ? name : undefined;
  const main = useRef<HTMLElement>(null);
  const isFirstPage = useRef(true);
  useEffect(() => {
    document.title = `${device ?? PAGES[section][0]} · Sluice`;
    // A keyboard or a screen reader goes on at the new page, unless it is in a field that has changed the address.
    const isInField = main.current?.contains(document.activeElement) &&
      document.activeElement?.matches("input, select, textarea");
    if (!isFirstPage.current && soughtPath.peek() === undefined && !isInField) {
      main.current?.focus({ preventScroll: true });
      scrollTo(0, 0);
    }
    isFirstPage.current = false;
  }, [place.value]);
  const Page = PAGES[section][1];
  if (!isSignedIn.value) {
    return (
      <>
        <Header />
        <main>
          <SignIn />
        </main>
      </>
    );
  }
  return (
    <>
      <Header section={section} />
      <Banners />
      <main ref={main} tabindex={-1} class={outage.value ? "stale" : undefined}>
        <Guarded key={`${first}/${device}`}>{device === undefined ? <Page /> : <DevicePage name={device} />}</Guarded>
      </main>
      <DraftBar />
      <Dialog />
    </>
  );
}

/** A page that fails leaves the others, and the draft, as they are. */
function Guarded({ children }: { children: JSX.Element }): JSX.Element {
  const [error] = useErrorBoundary(reportError);
  return error ? <p class="bad" role="alert">This page cannot be shown: {`${error.message}`}</p> : children;
}

async function signOut(): Promise<void> {
  const question = {
    title: "Sign out?",
    text: "The changes that you have not applied are discarded.",
    verb: "Sign out",
  };
  if (hasChanges.peek() && !await confirmed(question)) return;
  token.value = null;
  // A fresh page holds nothing that was typed or fetched.
  history.replaceState(null, "", hrefOf());
  location.reload();
}

/** Without `section` nobody is signed in. */
function Header({ section }: { section?: string }): JSX.Element {
  const now = section === undefined ? undefined : summary.value;
  return (
    <header>
      <div class="brand">
        <img src="console/icon.svg" alt="" width="26" height="26" /> Sluice
        {now && <span class="identity">{now.gateway.account} / {now.gateway.id}</span>}
        {now && !isAdmin.value && <span class="badge soft">read-only</span>}
      </div>
      {now && (
        <>
          <nav aria-label="Pages">
            {Object.entries(PAGES).map(([name, [title]]) => (
              <a key={name} href={hrefOf(name)} aria-current={name === section ? "page" : undefined}>{title}</a>
            ))}
          </nav>
          <button type="button" class="quiet" onClick={signOut}>Sign out</button>
        </>
      )}
    </header>
  );
}
