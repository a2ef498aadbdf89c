// Confirming and declining. A row can move under the pointer, and an answer is final, so it asks first.
import { $, element, focusOn, put } from "./drawing.js";
import { inWords, isRefusal } from "./service.js";
import { request } from "./tokens.js";
import { askAgain } from "./updates.js";

const SHOWN_MS = 10_000;
const WORDS = {
  confirm: { verb: "Confirm", done: "confirmed", effect: "The items then change hands, and that cannot be undone." },
  decline: {
    verb: "Decline",
    done: "declined",
    effect: "Everyone keeps the same place in the line, unless already due to leave. Whoever declines is not offered that item again without a new ranking.",
  },
};
const form = $("answer").querySelector("form");
let asked = null;
let clearing = null;

// `lines` gives the swap in words.
export function answerButtons(market, proposal, lines) {
  const buttons = Object.entries(WORDS).map(([type, { verb }]) => {
    // After a restore, the same number may be another swap's.
    const key = JSON.stringify([market, type, proposal.proposal, proposal.takes.rows.map(({ agent, item }) => [agent, item])]);
    const button = element("button", verb, { "aria-label": `${verb} proposal ${proposal.proposal}`, "data-key": key });
    button.onclick = () => open({ market, type, proposal, button }, lines());
    return button;
  });
  return element("div", buttons, { class: "buttons" });
}

function open(question, lines) {
  const { type, proposal, button } = (asked = question);
  const { verb, effect } = WORDS[type];
  const row = button.closest("tr");
  asked.nearby = [row?.nextElementSibling?.querySelector("a"), row?.previousElementSibling?.querySelector("a"), button.closest("table, dl")];
  const inText = (line) => [line].flat().map((part) => (part instanceof HTMLAnchorElement ? element("bdi", part.textContent) : part));
  put("answer-title", `${verb} proposal ${proposal.proposal}?`);
  put("answer-text", [...lines.map(inText), effect].map((line) => element("p", line)));
  const members = proposal.takes.rows.map(({ agent, person, offered }) => new Option(`${person ?? agent}, for ${offered}`, agent));
  const others = element("option", "For the others, turn the pages of the proposal's own view", { disabled: "true" });
  form.agent.replaceChildren(new Option("Everyone", ""), ...members, ...(proposal.size > members.length ? [others] : []));
  $("decliner").hidden = type !== "decline";
  put("answer-yes", `Yes, ${type}`);
  drawStep("", { maySend: true, exit: "Cancel" });
  $("answer").showModal();
}

function drawStep(note, { maySend = false, exit = "Close" } = {}) {
  put(form.querySelector("p"), note);
  put("answer-no", exit);
  if (!maySend && $("answer").open) $("answer-no").focus();
  $("answer-yes").hidden = !maySend;
}

// Call this after each drawing, so that nobody answers what is no longer there.
export function followProposal() {
  if (!$("answer").open) return;
  if ($("app").hidden) $("answer").close();
  else if (!asked.wasSent && !asked.button.checkVisibility() && !$("answer-yes").hidden) drawStep("It has ended or moved meanwhile, so nothing was sent.");
}

// The same answer twice is a repeat, so it is safe to send again.
async function send(event) {
  event.preventDefault();
  if ($("answer-yes").hidden) return;
  const own = Object.assign(asked, { wasSent: true });
  const { market, type, proposal: { proposal } } = own;
  const body = { type, proposal, agent: (type === "decline" && form.agent.value) || undefined };
  const isOnShow = () => own === asked && $("answer").open;
  drawStep("It has been sent, and closing this will not take it back. Waiting for the service…");
  try {
    const { receipts: [{ status }] } = await request(`markets/${market}/events`, { body, needs: ["write"] });
    own.isDone = true;
    announce(`Proposal ${proposal} ${status === "duplicate" ? "had already been" : "is"} ${WORDS[type].done}.`);
    if (isOnShow()) $("answer").close();
  } catch (error) {
    const doubt = isRefusal(error) ? "" : " The answer may have been applied, and it is safe to send it again.";
    const text = `${inWords(error)}${doubt}`.replace(/^Proposal: /, "Proposal ");
    if (isOnShow()) drawStep(text, { maySend: !isRefusal(error) });
    else announce(`You tried to ${type} proposal ${proposal}. ${text}`, Infinity);
  }
  askAgain();
}

function announce(text, shownMs = SHOWN_MS) {
  clearTimeout(clearing);
  put("answered", text);
  if (shownMs < Infinity) clearing = setTimeout(() => put("answered", ""), shownMs);
}

export function startAnswering() {
  form.onsubmit = send;
  $("answer-no").onclick = () => $("answer").close();
  $("answer").onclose = () => {
    const target = [!asked.isDone && asked.button, ...asked.nearby].find((each) => each && each.checkVisibility());
    if (target && !$("answer").open) focusOn(target);
  };
}
