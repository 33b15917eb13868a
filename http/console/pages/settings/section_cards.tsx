// A card for each section of the configuration, with nothing but its form.

import type { ComponentChildren, JSX } from "preact";
import { base, setValue, tree } from "../../draft/draft.ts";
import { textAt, valueAt } from "../../draft/tree.ts";
import { Entries, Fields } from "../../forms/form.tsx";
import { Errors, errorsAt, useSought } from "../../forms/frame.tsx";
import { SectionSwitch } from "../../forms/group.tsx";
import { keyAt, rootShape } from "../../forms/shape.ts";
import { Card } from "../../parts/basics.tsx";
import { labelOf } from "../../words/label.ts";
import { pageOfSection, SECTIONS_BY_PAGE } from "./sections.ts";

/** The sections that cannot be without a public key, with how to begin them on the gateway. */
const FIRST_LINES: Record<string, [line: string, source: string]> = {
  fleet: ['fleet: { group: buses, publicKey: "RW..." }', "“sluice fleet keygen” prints the key."],
  upgrade: ['upgrade: { publicKey: "RW..." }', "The key is the second line of minisign's public key file."],
};

export function SectionCards({ page }: { page: string }): JSX.Element {
  const sections = SECTIONS_BY_PAGE[page] ??
    Object.keys(rootShape.value!.fields!).filter((each) => pageOfSection(each) === page);
  return <>{sections.map((section) => <SectionCard key={section} section={section} />)}</>;
}

/** `children` come before its fields. */
export function SectionCard({ section, children }: { section: string; children?: ComponentChildren }): JSX.Element {
  const [formKey, { name, help, isGroup }] = [keyAt(tree.value, [section])!, labelOf([section])];
  const hasKey = Object.hasOwn(FIRST_LINES, section);
  const isAlways = isGroup || formKey.shape.entries !== undefined;
  const isOn = isAlways || valueAt(tree.value, [section]) !== undefined;
  const holder = useSought<HTMLDivElement>([section]);
  const buildKey = textAt(base.value!.tree, ["upgrade", "publicKey"]);
  const isAbsent = !isOn && valueAt(base.value!.tree, [section]) === undefined;
  if (section === "fleet" && isAbsent && buildKey !== undefined) {
    return (
      <Card title={name}>
        <div class="row">
          <p class="grow">This gateway can join a fleet whose orders are signed with the key of its builds.</p>
          <button type="button" onClick={() => setValue([section], { group: "", publicKey: buildKey })}>
            Join a fleet
          </button>
        </div>
      </Card>
    );
  }
  if (hasKey && isAbsent) {
    const [line, source] = FIRST_LINES[section];
    return (
      <Card title={name}>
        <p>
          Whoever holds its secret key can run code on this gateway, so no token can set the public key. Add this line
          to the file on the gateway once, and set the rest here. {source}
        </p>
        <pre class="padded">{line}</pre>
      </Card>
    );
  }
  return (
    <Card
      title={name}
      aside={!isAlways &&
        (!hasKey || (section === "fleet" && textAt(tree.value, [section, "publicKey"]) === buildKey)) && (
        <SectionSwitch formKey={formKey} words="On" />
      )}
    >
      <div class="padded stack" ref={holder}>
        {help && <p class="help">{help}</p>}
        {children}
        <Errors errors={errorsAt([section])} />
        {isOn && (formKey.shape.entries ? <Entries formKey={formKey} /> : <Fields formKey={formKey} />)}
      </div>
    </Card>
  );
}
