// The token that reads, and any that were given to do more. Trouble with those never touches the first.
import { $, element, focusOn, put } from "./drawing.js";
import { ask, inWords } from "./service.js";
import { askAgain } from "./updates.js";

const [MAIN, OTHERS] = ["ohm-token", "ohm-other-tokens"];
const WRONG = "That token is wrong. Check it, and try again.";
const REVOKED = "The service no longer takes your token. Give a new one.";
let others = JSON.parse(sessionStorage.getItem(OTHERS) ?? "[]");
let [mainMay, marketOnShow] = [[], ""];

export const mainToken = () => sessionStorage.getItem(MAIN);
export const noteState = ({ may, summary }) => ([mainMay, marketOnShow] = [may, summary?.market ?? ""]);
const isCovered = (pattern) => new RegExp(`^${pattern.replaceAll("*", ".*")}$`).test(marketOnShow);
const hasAll = (permissions, needs) => needs.every((need) => permissions.includes(need));
const otherFor = (needs) => (hasAll(mainMay, needs) ? undefined : others.findLast((other) => hasAll(other.may, needs) && other.markets.some(isCovered)));
export const may = (...needs) => hasAll(mainMay, needs) || Boolean(otherFor(needs));

// With a token that has all of `needs`, or else with the one that reads.
export async function request(path, { needs = [], ...options } = {}) {
  const other = otherFor(needs);
  try {
    return await ask(path, { ...options, token: other?.text ?? mainToken() });
  } catch (error) {
    if (!other || ![401, 403].includes(error.status)) throw error;
    keepOthers(others.filter((each) => each !== other));
    return request(path, { needs, ...options });
  }
}

function keepOthers(tokens) {
  sessionStorage.setItem(OTHERS, JSON.stringify((others = tokens)));
  askAgain();
}

function keepMain(text) {
  if (text) sessionStorage.setItem(MAIN, text);
  else sessionStorage.removeItem(MAIN);
  keepOthers([]);
}

// A token is kept only once the service has said that it may do what is needed.
async function tryToken(event, needs, market, keep) {
  event.preventDefault();
  const [form, note] = [event.target, event.target.querySelector("p")];
  // A header cannot hold other characters, and a mistyped token must still get its 401.
  const text = form.token.value.trim().replace(/[^!-~]/g, "?");
  put(note, "");
  try {
    const { may, markets } = await ask("page/token", { query: { market }, token: text });
    if (!hasAll(may, needs)) return put(note, `That token is known, but it may not ${needs.find((need) => !may.includes(need))}.`);
    form.reset();
    keep({ text, may, markets });
  } catch (error) {
    put(note, error.status === 401 ? WRONG : inWords(error));
    form.token.select();
  }
}

// `deed` is what the reader cannot do without a token that has all of `needs`.
export function drawLock(id, state, deed, needs, { isNeeded = true, isOpen = false } = {}) {
  const wanted = { write_token: "the write token", access_file: `a token that may ${needs.join(" and ")}` }[state.other_tokens];
  const { market } = state.summary;
  const key = !isNeeded || may(...needs) ? "" : `${market} ${wanted}`;
  if ($(id).dataset.lock === key) return;
  $(id).dataset.lock = key;
  if (!key) return put(id, "");
  if (!wanted) return put(id, element("p", `Nobody can ${deed} here, since the service was started with only a read token.`, { class: "quiet" }));
  $(id).replaceChildren($("lock").content.cloneNode(true));
  $(id).querySelector("details").open = isOpen;
  $(id).querySelector("summary").textContent = `To ${deed}, give ${wanted}.`;
  $(id).querySelector("form").onsubmit = (event) => tryToken(event, needs, market, (token) => keepOthers([...others, token]));
}

// `refusal` is what the service has said to the token that reads, if anything.
export function drawLogin(refusal) {
  const isLocked = refusal?.status === 401;
  const isAsked = isLocked || (refusal?.status === 403 && mainToken());
  if ($("login").hidden) put($("login").querySelector("p"), isLocked && mainToken() ? REVOKED : "");
  $("app").hidden = $("find").hidden = isLocked;
  if (!isAsked && $("login").contains(document.activeElement)) focusOn($("app"));
  $("login").hidden = !isAsked;
  $("sign-out").hidden = !mainToken();
}

export function startTokens() {
  $("login").onsubmit = (event) => tryToken(event, ["read"], undefined, ({ text }) => keepMain(text));
  $("sign-out").onclick = () => {
    keepMain(null);
    location.reload(); // so that nothing of what it could read stays in the page
  };
}
