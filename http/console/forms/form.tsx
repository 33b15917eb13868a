// The form for any key of the configuration, made from its shape. Its parts hold each other, so they are in one file.

import type { ComponentChildren, JSX } from "preact";
import { useId, useMemo, useState } from "preact/hooks";
import { base, setValue, tree } from "../draft/draft.ts";
import { type ConfigTree, freeName, isMap, mapAt, valueAt } from "../draft/tree.ts";
import { confirmed } from "../parts/dialog.tsx";
import { Filter, Pager } from "../parts/paging.tsx";
import { isAdmin } from "../state/gateway.ts";
import { counted } from "../words/format.ts";
import { capitalised, choiceWords, labelOf } from "../words/label.ts";
import { isSoughtWithin, soughtPath } from "./focus.ts";
import { Errors, errorsAt, Frame, hasErrorsWithin, useSought } from "./frame.tsx";
import { type InputProps, ValueInput } from "./inputs.tsx";
import { NameField } from "./names.tsx";
import { blankOf, childOf, type FormKey, formOf } from "./shape.ts";
import { PointPicker, useSuggestions } from "./suggestions.tsx";

interface KeyProps {
  formKey: FormKey;
  isRequired?: boolean;
}

const MAX_UNFOLDED_KEYS = 6;
const ENTRIES_ON_A_PAGE = 20;
const FORMULA_KEYS = ["expr", "clear", "writeTo"];
const WIDE_KEYS = ["text", "description", "pattern", "topic", "publicKey"];
const LOCAL_HELP = "For safety, only the file on the gateway itself can change this.";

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

function SuggestingInput(props: InputProps): JSX.Element {
  return <ValueInput {...props} suggestions={useSuggestions(props.formKey, props.value)} />;
}

/** A single value becomes the first key of a map, for a key that takes either. */
function asMap({ shape: { required: [key] } }: FormKey, value: ConfigTree | undefined): ConfigTree {
  return key !== undefined && typeof value === "string" && value !== "" ? { [key]: value } : {};
}

/** With `name` it is an entry of a map, which cannot be without a value. */
function ValueField({ formKey, isRequired, name }: KeyProps & { name?: string }): JSX.Element {
  const { path, trail, shape } = formKey;
  const [label, value] = [labelOf(trail), valueAt(tree.value, path)];
  const text = typeof value === "string" ? value : undefined;
  const isFormula = FORMULA_KEYS.includes(trail.at(-1)!);
  const insert = (reference: string): void => {
    setValue(path, trail.at(-1) === "writeTo" || !text ? reference : `${text.trimEnd()} ${reference}`);
    soughtPath.value = path;
  };
  const help = name !== undefined ? undefined : [label.help, label.isLocal && LOCAL_HELP].filter(Boolean).join(" ");
  return (
    <Frame
      name={name ?? label.name}
      help={help}
      errors={errorsAt(path, true)}
      path={path}
      isWide={isFormula || WIDE_KEYS.includes(trail.at(-1)!)}
      isLocked={label.isLocal}
    >
      {(attributes) => (
        <>
          <SuggestingInput
            {...{ formKey, attributes, isRequired }}
            value={text}
            onValue={(typed) => setValue(path, typed ?? (name === undefined ? undefined : ""))}
          />
          {isFormula && <PointPicker onPick={insert} />}
          {shape.fields && (
            <button type="button" class="link" onClick={() => setValue(path, asMap(formKey, value))}>
              More options
            </button>
          )}
        </>
      )}
    </Frame>
  );
}

/** A frame with a heading, for a key that has several inputs. */
function Group(
  { formKey: { path, trail }, heading, children }: KeyProps & {
    heading?: ComponentChildren;
    children: ComponentChildren;
  },
): JSX.Element {
  const { name, help } = labelOf(trail);
  return (
    <fieldset class="group" ref={useSought<HTMLFieldSetElement>(path)}>
      <legend>{heading ?? name}</legend>
      {help && <p class="help">{help}</p>}
      <Errors errors={errorsAt(path)} />
      {children}
    </fieldset>
  );
}

/** Switches a map of settings on and off. Switched on again, it has what the gateway's file has. */
export function SectionSwitch({ formKey: { path, trail }, words }: KeyProps & { words?: string }): JSX.Element {
  const [{ name }, value] = [labelOf(trail), valueAt(tree.value, path)];
  async function turn(isOn: boolean): Promise<void> {
    const inFile = valueAt(base.peek()?.tree, path);
    if (isOn) return setValue(path, isMap(inFile) ? inFile : {});
    const isTypedWork = isMap(value) && Object.keys(value).length > 0 && value !== inFile;
    const question = {
      title: `Switch off “${name}”?`,
      text: "What you have entered for it is discarded.",
      verb: "Switch off",
    };
    if (!isTypedWork || await confirmed(question)) setValue(path, undefined);
  }
  return (
    <label class="switch">
      <input
        type="checkbox"
        aria-label={name}
        disabled={!isAdmin.value}
        checked={value !== undefined}
        onClick={(event) => {
          // The box follows the draft, and a question may come first.
          event.currentTarget.checked = value !== undefined;
          turn(value === undefined);
        }}
      />
      {words ?? name}
    </label>
  );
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

/** Any number of fixed choices. */
function Choices({ formKey }: KeyProps): JSX.Element {
  const { path, trail, shape } = formKey;
  const label = labelOf(trail);
  const chosen = [valueAt(tree.value, path) ?? []].flat().filter((each) => typeof each === "string");
  const isLike = (a: string, b: string): boolean => a.toLowerCase() === b.toLowerCase();
  const { choices } = shape.items!.scalar!;
  const toggle = (choice: string, isOn: boolean): void => {
    const next = isOn ? [...chosen, choice] : chosen.filter((each) => !isLike(each, choice));
    setValue(path, next.length === 0 ? undefined : next);
  };
  return (
    <Group formKey={formKey}>
      <div class="row">
        {[...choices, ...chosen.filter((each) => !choices.some((choice) => isLike(each, choice)))].map((choice) => (
          <label key={choice} class="switch">
            <input
              type="checkbox"
              disabled={!isAdmin.value}
              checked={chosen.some((each) => isLike(each, choice))}
              onInput={({ currentTarget }) =>
                toggle(choice, currentTarget.checked)}
            />
            {choiceWords(label, choice)}
          </label>
        ))}
      </div>
      {chosen.length === 0 && label.usual && <p class="help">Default: {label.usual}</p>}
      <Errors errors={chosen.flatMap((_, index) => errorsAt([...path, `${index}`]))} />
    </Group>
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
