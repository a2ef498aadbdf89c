// Confirming and declining. A row can move under the pointer, and an answer is final, so it asks first.
import { $, element, focusOn, put } from "./drawing.js";
import { inWords, isRefusal } from "./service.js";
import { request } from "./tokens.js";
import { askAgain } from "./updates.js";

const WORDS = {
  confirm: { verb: "Confirm", done: "confirmed", effect: "The items then change hands, and that cannot be undone." },
  decline: { verb: "Decline", done: "declined", effect: "Everyone goes back to the same place in the line. Whoever declines is not offered that item again without a new ranking." },
};
let asked = null;

// `lines` gives the swap in words.
export function answerButtons(market, proposal, lines) {
  const buttons = Object.entries(WORDS).map(([type, { verb }]) => {
    const label = `${verb} proposal ${proposal.proposal}`;
    const button = element("button", verb, { "aria-label": label, "data-key": JSON.stringify([market, type, proposal.proposal, proposal.takes.shown]) });
    button.onclick = () => open({ market, type, proposal, button }, lines());
    return button;
  });
  return element("div", buttons, { class: "buttons" });
}

function open(question, lines) {
  const { type, proposal } = (asked = question);
  const [{ verb, effect }, form] = [WORDS[type], $("answer").querySelector("form")];
  const inText = (line) => [line].flat().map((part) => (part instanceof HTMLAnchorElement ? element("bdi", part.textContent) : part));
  put("answer-title", `${verb} proposal ${proposal.proposal}?`);
  put("answer-text", [...lines.map(inText), effect].map((line) => element("p", line)));
  const members = proposal.takes.rows.map(({ agent, person, offered }) => new Option(`${person ?? agent}, for ${offered}`, agent));
  form.agent.replaceChildren(new Option("Everyone", ""), ...members);
  $("decliner").hidden = type !== "decline";
  put(form.querySelector("p"), "");
  put("answer-yes", `Yes, ${type}`);
  $("answer").showModal();
}

// The same answer twice is a repeat, so it is safe to send again.
async function send(event) {
  event.preventDefault();
  const [own, form] = [asked, event.target];
  const { market, type, proposal: { proposal } } = own;
  const body = { type, proposal, agent: (type === "decline" && form.agent.value) || undefined };
  const table = own.button.closest("table, dl");
  put(form.querySelector("p"), "");
  try {
    await request(`markets/${market}/events`, { body, needs: ["write"] });
    put("answered", `Proposal ${proposal} is ${WORDS[type].done}.`);
    if (own === asked) $("answer").close();
    if (own === asked && table) focusOn(table);
  } catch (error) {
    const doubt = isRefusal(error) ? "" : " It may have been applied, and it is safe to send it again.";
    const text = `${inWords(error)}${doubt}`.replace(/^Proposal: /, "Proposal ");
    put(own === asked && $("answer").open ? form.querySelector("p") : "answered", text);
  }
  askAgain();
}

export function startAnswering() {
  $("answer").querySelector("form").onsubmit = send;
  $("answer-no").onclick = () => $("answer").close();
}
