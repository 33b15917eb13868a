// The form for any key of the configuration, made from its shape. Maps and lists can hold each other.

import type { ComponentChildren, JSX } from "preact";
import { useId, useMemo, useState } from "preact/hooks";
import { setValue, tree } from "../draft/draft.ts";
import { type ConfigTree, freeName, isMap, mapAt, valueAt } from "../draft/tree.ts";
import { Filter, Pager } from "../parts/paging.tsx";
import { counted } from "../words/format.ts";
import { capitalised, labelOf } from "../words/label.ts";
import { isSoughtWithin, soughtPath } from "./focus.ts";
import { Errors, errorsAt, Frame, hasErrorsWithin } from "./frame.tsx";
import { Group, type KeyProps, SectionSwitch } from "./group.tsx";
import { NameField } from "./names.tsx";
import { blankOf, childOf, type FormKey, formOf } from "./shape.ts";
import { asMap, Choices, SuggestingInput, ValueField } from "./value_fields.tsx";

const MAX_UNFOLDED_KEYS = 6;
const ENTRIES_ON_A_PAGE = 20;

export function KeyField(props: KeyProps): JSX.Element {
  const { path, shape } = props.formKey;
  const form = formOf(shape, valueAt(tree.value, path));
  if (form === "scalar") return <ValueField {...props} />;
  if (form === "fields") return <Section {...props} />;
  if (form === "entries") {
    return (
      <Group formKey={props.formKey}>
        <Entries formKey={props.formKey} />
      </Group>
    );
  }
  return shape.items!.scalar?.kind === "choice" ? <Choices {...props} /> : <Items {...props} />;
}

function Section({ formKey, isRequired }: KeyProps): JSX.Element {
  const isAlways = isRequired || labelOf(formKey.trail).isGroup;
  const isOn = isAlways || valueAt(tree.value, formKey.path) !== undefined;
  return (
    <Group formKey={formKey} heading={isAlways ? undefined : <SectionSwitch formKey={formKey} />}>
      {isOn && <Fields formKey={formKey} />}
    </Group>
  );
}

interface FieldsProps {
  formKey: FormKey;
  /** Takes the place of those that its label has. */
  first?: readonly string[];
  /** The keys that another part of the page shows. */
  except?: readonly string[];
  /** What comes before the first key. */
  children?: ComponentChildren;
}

/** The keys of a map of settings. Those that are required, usual or set are shown at once. */
export function Fields(
  { formKey, first = labelOf(formKey.trail).first, except = [], children }: FieldsProps,
): JSX.Element {
  const { path, shape: { fields, required } } = formKey;
  const given = Object.keys(mapAt(tree.value, path));
  const keys = Object.keys(fields!).filter((key) => !except.includes(key));
  // A key that is being typed in must not move.
  const givenAtFirst = useMemo(() => given, [path.slice(0, -1).join("\0"), keys.join()]);
  const usual = first ?? (keys.length <= MAX_UNFOLDED_KEYS ? keys : []);
  const shown = [...new Set([...usual, ...required, ...givenAtFirst])].filter((key) => keys.includes(key));
  const folded = keys.filter((key) => !shown.includes(key));
  const [isOpened, setOpened] = useState(false);
  const mustOpen = folded.some((key) => hasErrorsWithin([...path, key]) || isSoughtWithin([...path, key]));
  if (mustOpen && !isOpened) setOpened(true);
  const setCount = folded.filter((key) => given.includes(key)).length;
  const fieldOf = (key: string): JSX.Element => (
    <KeyField key={key} formKey={childOf(formKey, key)!} isRequired={required.includes(key)} />
  );
  return (
    <div class="form">
      <div class="fields">
        {children}
        {shown.map(fieldOf)}
      </div>
      {given.filter((key) => !Object.hasOwn(fields!, key)).map((key) => (
        <div key={key} class="row">
          <Errors
            errors={[`The file has “${key}” here, which is no setting. ${errorsAt([...path, key], true).join(" ")}`]}
          />
          <button type="button" onClick={() => setValue([...path, key], undefined)}>Remove {key}</button>
        </div>
      ))}
      {folded.length > 0 && (
        <button
          type="button"
          class="link fold"
          aria-expanded={isOpened}
          onClick={() => setOpened(!isOpened)}
        >
          More settings{setCount > 0 && ` (${setCount} set)`}
        </button>
      )}
      {isOpened && folded.length > 0 && <div class="fields">{folded.map(fieldOf)}</div>}
    </div>
  );
}

/** A list. If the key also takes a single value, that is shown as a list of one. */
function Items({ formKey, isRequired }: KeyProps): JSX.Element {
  const { path, trail, shape } = formKey;
  const [label, value, itemShape] = [labelOf(trail), valueAt(tree.value, path), shape.items!];
  const items = Array.isArray(value) ? value : value === undefined || value === null ? [] : [value];
  const pathOf = (index: number): string[] => Array.isArray(value) ? [...path, `${index}`] : [...path];
  const setItem = (index: number, item: ConfigTree | undefined): void => {
    if (item === undefined && items.length <= 1) setValue(path, undefined);
    else if (Array.isArray(value)) setValue(pathOf(index), item ?? "");
    else setValue(path, shape.scalar ? item : [item!]);
  };
  const add = (): void => {
    setValue(
      Array.isArray(value) ? pathOf(items.length) : path,
      Array.isArray(value) ? blankOf(itemShape) : [...items, blankOf(itemShape)],
    );
    soughtPath.value = [...path, `${items.length}`];
  };
  const rows = (items.length === 0 && itemShape.scalar ? [undefined] : items).map((item, index) => {
    const itemKey = { path: pathOf(index), trail, shape: itemShape };
    const name = index === 0 ? label.name : `${label.name} ${index + 1}`;
    const remove = (items.length > 1 || isMap(item)) && (
      <button
        type="button"
        class="quiet"
        aria-label={`Remove ${name}`}
        onClick={() => setValue(items.length > 1 ? itemKey.path : path, undefined)}
      >
        Remove
      </button>
    );
    if (isMap(item) && itemShape.fields) return <Entry key={index} formKey={itemKey} name={name} remove={remove} />;
    return (
      <Frame key={index} name={name} errors={errorsAt(itemKey.path, true)} path={itemKey.path}>
        {(attributes) => (
          <div class="with-unit">
            <SuggestingInput
              {...{ attributes, isRequired }}
              formKey={itemKey}
              value={typeof item === "string" ? item : undefined}
              onValue={(typed) => setItem(index, typed)}
            />
            {itemShape.fields && item && (
              <button
                type="button"
                class="quiet"
                aria-label={`More options for ${name}`}
                onClick={() => setItem(index, asMap(itemKey, item))}
              >
                Options
              </button>
            )}
            {remove}
          </div>
        )}
      </Frame>
    );
  });
  const adding = (items.length > 0 || !itemShape.scalar) && (
    <button type="button" class="link" aria-label={`Add to ${label.name}`} onClick={add}>
      {itemShape.scalar ? "Add another" : `Add a ${label.noun ?? "row"}`}
    </button>
  );
  if (!itemShape.scalar) return <Group formKey={formKey}>{rows}{adding}</Group>;
  return (
    <div class={itemShape.fields ? "items whole" : "items"}>
      {rows}
      {Array.isArray(value) && <Errors errors={errorsAt(path)} />}
      {(label.help ?? label.usual) && <p class="help">{label.help ?? `Default: ${label.usual}`}</p>}
      {adding}
    </div>
  );
}

interface EntryProps {
  formKey: FormKey;
  name: string;
  /** The label of its name, if the user chooses that. */
  nameLabel?: string;
  first?: readonly string[];
  remove: ComponentChildren;
}

/** One entry of a map, or one item of a list, with all its keys. */
export function Entry({ formKey, name, nameLabel, first, remove }: EntryProps): JSX.Element {
  const { path, shape } = formKey;
  const value = valueAt(tree.value, path);
  const form = shape.fields && typeof value !== "string" ? "fields" : formOf(shape, value ?? "");
  const naming = nameLabel && <NameField path={path} label={nameLabel} />;
  return (
    <div class="entry" role="group" aria-label={name}>
      {form === "fields"
        ? (
          <div>
            <Errors errors={errorsAt(path)} />
            <Fields formKey={formKey} first={first}>{naming}</Fields>
          </div>
        )
        : (
          <div class="fields">
            {naming}
            {form === "scalar"
              ? <ValueField formKey={formKey} name="Value" isRequired />
              : <KeyField formKey={formKey} />}
          </div>
        )}
      {remove}
    </div>
  );
}

/** A map whose keys the user chooses. Only one page of it is in the document, so thousands of points stay quick. */
export function Entries({ formKey }: KeyProps): JSX.Element {
  const { path, trail, shape } = formKey;
  const { noun = "entry" } = labelOf(trail);
  const map = mapAt(tree.value, path);
  const names = Object.keys(map);
  const [view, setView] = useState({ filter: "", offset: 0, onlyErrors: false });
  const checkboxId = useId();
  // An entry that is being edited stays in view, even once it no longer passes the filter.
  const passing = useMemo(() => {
    const passes = (name: string): boolean =>
      `${name} ${JSON.stringify(map[name])}`.toLowerCase().includes(view.filter.toLowerCase()) &&
      (!view.onlyErrors || hasErrorsWithin([...path, name]));
    return [...names.keys()].filter((index) => (view.filter === "" && !view.onlyErrors) || passes(names[index]));
  }, [view.filter, view.onlyErrors, names.length]);
  const lastOffset = Math.max(0, Math.ceil(passing.length / ENTRIES_ON_A_PAGE) - 1) * ENTRIES_ON_A_PAGE;
  const offset = Math.min(view.offset, lastOffset);
  const shown = passing.slice(offset, offset + ENTRIES_ON_A_PAGE);
  const sought = isSoughtWithin(path) ? names.indexOf(soughtPath.value![path.length]) : -1;
  if (sought >= 0 && !shown.includes(sought)) {
    setView({ filter: "", offset: sought - sought % ENTRIES_ON_A_PAGE, onlyErrors: false });
  }
  const add = (): void => {
    const name = noun === "value" ? `${names.length}` : noun;
    const free = freeName(name, (each) => Object.hasOwn(map, each));
    setValue([...path, free], blankOf(shape.entries!));
    soughtPath.value = [...path, free];
  };
  return (
    <div class="entries">
      {names.length > ENTRIES_ON_A_PAGE / 2 && (
        <div class="row">
          <Filter noun={`${noun}s`} value={view.filter} onValue={(filter) => setView({ ...view, filter, offset: 0 })} />
          {(view.onlyErrors || hasErrorsWithin(path)) && (
            <label class="switch" for={checkboxId}>
              <input
                id={checkboxId}
                type="checkbox"
                checked={view.onlyErrors}
                onInput={() => setView({ ...view, onlyErrors: !view.onlyErrors, offset: 0 })}
              />
              Only those with errors
            </label>
          )}
          <span class="soft">{counted(names.length, noun)}</span>
        </div>
      )}
      {/* By position, so that an entry keeps the focus when it is renamed. */}
      {shown.map((index) => (
        <Entry
          key={index}
          formKey={childOf(formKey, names[index])!}
          name={`${capitalised(noun)} ${names[index]}`}
          nameLabel={shape.entries!.fields ? "Name" : capitalised(noun)}
          remove={
            <button
              type="button"
              class="quiet"
              aria-label={`Remove ${noun} ${names[index]}`}
              onClick={() => setValue(names.length > 1 ? [...path, names[index]] : path, undefined)}
            >
              Remove
            </button>
          }
        />
      ))}
      <Pager
        offset={offset}
        limit={ENTRIES_ON_A_PAGE}
        count={passing.length}
        onOffset={(offset) => setView({ ...view, offset })}
      />
      <button type="button" onClick={add}>Add {/^[aeio]/.test(noun) ? "an" : "a"} {noun}</button>
    </div>
  );
}
