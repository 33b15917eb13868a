import { render } from "preact";
import { hasChanges } from "./draft/draft.ts";
import { followDraft } from "./draft/sync.ts";
import { keepFocusWithin } from "./shell/keep_focus.ts";
import { Shell } from "./shell/shell.tsx";
import { queues } from "./state/actions.ts";
import { token } from "./state/api.ts";
import { followGateway } from "./state/gateway.ts";

addEventListener("beforeunload", (event) => {
  const isWaiting = [...queues.peek().values()].some(({ waiting }) => waiting.length > 1);
  if (token.peek() !== null && (hasChanges.peek() || isWaiting)) event.preventDefault();
});
followGateway();
followDraft();
const root = document.getElementById("console")!;
keepFocusWithin(root);
render(<Shell />, root);
