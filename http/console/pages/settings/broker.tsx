// The broker's form, with the manual's recipes and a test of the connection.

import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { draft, ifUnchanged, setValue, textBody, tree } from "../../draft/draft.ts";
import { isMap, isSame, mapAt, valueAt } from "../../draft/tree.ts";
import { Fields } from "../../forms/form.tsx";
import { Errors, errorsAt, Frame } from "../../forms/frame.tsx";
import { SectionSwitch } from "../../forms/group.tsx";
import { keyAt } from "../../forms/shape.ts";
import { Action } from "../../parts/action.tsx";
import { Card } from "../../parts/basics.tsx";
import { api, ApiError } from "../../state/api.ts";
import { plainText, sentence } from "../../words/plain_text.ts";
import { NextStep } from "../guide.tsx";
import { type BrokerRecipe, RECIPES } from "./recipes.ts";

interface ProbedBroker {
  broker: string;
  clientId: string;
  reason: string | null;
}

/** The keys that a user fills in beside a recipe's, so that only their presence tells the recipe. */
const OWN_KEYS = ["tls", "sas", "primaryHost"];

function presentRecipe(): BrokerRecipe | undefined {
  const mqtt = mapAt(tree.value, ["mqtt"]);
  const isFollowed = ({ keys }: BrokerRecipe): boolean =>
    Object.entries(keys).every(([key, value]) => OWN_KEYS.includes(key) ? key in mqtt : isSame(mqtt[key], value));
  return RECIPES.findLast(isFollowed);
}

/** Takes the keys of the recipe before it out, and leaves all others. */
function follow(recipe: BrokerRecipe | undefined): void {
  for (const key of Object.keys(presentRecipe()?.keys ?? {})) {
    if (!(key in (recipe?.keys ?? {}))) setValue(["mqtt", key], undefined);
  }
  for (const [key, value] of Object.entries(recipe?.keys ?? {})) {
    const own = valueAt(tree.peek(), ["mqtt", key]);
    if (!OWN_KEYS.includes(key) || own === undefined) setValue(["mqtt", key], value);
    else if (isMap(own) && isMap(value)) setValue(["mqtt", key], { ...value, ...own });
  }
}

export function BrokerSettings(): JSX.Element {
  const [formKey, recipe] = [keyAt(tree.value, ["mqtt"])!, presentRecipe()];
  // The form is laid out anew for each recipe that is picked, so that its keys are in view.
  const [picks, setPicks] = useState(0);
  const isSet = valueAt(tree.value, ["mqtt"]) !== undefined;
  const help = recipe
    ? `${recipe.advice} Its address is like ${recipe.exampleUrl}.`
    : "A recipe sets what its platform needs.";
  return (
    <>
      <h1>Broker</h1>
      <Card title="Where readings go" aside={isSet && <SectionSwitch formKey={formKey} words="On" />}>
        <div class="padded stack">
          <Frame name="Recipe" help={help} isWide>
            {(attributes) => (
              <select
                {...attributes}
                value={recipe?.title ?? ""}
                onInput={({ currentTarget }) => {
                  follow(RECIPES.find(({ title }) => title === currentTarget.value));
                  setPicks(picks + 1);
                }}
              >
                <option value="">Any MQTT broker</option>
                {RECIPES.map(({ title }) => <option key={title} value={title}>{title}</option>)}
              </select>
            )}
          </Frame>
          <Errors errors={errorsAt(["mqtt"])} />
          <Fields key={picks} formKey={formKey} />
          {isSet && <ConnectionTest />}
        </div>
      </Card>
      <NextStep after="broker" />
    </>
  );
}

function ConnectionTest(): JSX.Element {
  const [test, setTest] = useState<{ subject: string; probes: ProbedBroker[] }>();
  const subject = JSON.stringify(["gateway", "mqtt"].map((section) => valueAt(tree.value, [section])));
  async function run(): Promise<void> {
    setTest(undefined);
    // A device that is half set up must not stand in the way.
    const edits = draft.peek().edits.filter(({ path }) => path[0] === "mqtt" || path[0] === "gateway");
    const probes = await api<ProbedBroker[]>(
      "POST",
      "config/draft/broker",
      textBody({ ...draft.peek(), edits }),
      ifUnchanged(),
    )
      .catch((error: ApiError) => Promise.reject(error.problems ? new Error("Mend the errors first.") : error));
    setTest({ subject, probes });
  }
  return (
    <div class="stack">
      <div class="row">
        <Action changesNothing doing="Testing the connection" work={run}>Test the connection</Action>
      </div>
      <div role="status">
        {test?.subject === subject && test.probes.map(({ broker, clientId, reason }) =>
          reason === null
            ? (
              <p key={broker} class="good">
                {broker} accepts the gateway as {clientId}. The test has published nothing.
              </p>
            )
            : (
              <p key={broker} class="bad">
                {broker} does not accept the gateway as {clientId}: {sentence(plainText(reason, ["mqtt"]))}
              </p>
            )
        )}
      </div>
    </div>
  );
}
