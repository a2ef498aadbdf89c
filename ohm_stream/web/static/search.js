// The search box. The URL has its text, so that Back leads from a hit to the search.
import { $, focusOn, link, put } from "./drawing.js";
import { currentPlace, marketUrl, urlOf, urlWith } from "./places.js";
import { inWords } from "./service.js";
import { putTable } from "./tables.js";
import { request } from "./tokens.js";
import { sparingly } from "./updates.js";

const PAUSE_MS = 150;
// Any market may have changed, so only the time can tell.
const RENEWED_MS = 3000;
const box = $("find").text;
const search = sparingly();
let pause = null;
let opensFirst = false;

function hitUrl({ kind, name, market, agent }) {
  if (kind === "market") return marketUrl(market);
  return agent === null ? urlOf(market, kind, name) : urlOf(market, "agent", agent);
}

export function drawSearch(text, state) {
  if (!text && $("found").contains(document.activeElement)) focusOn($("app"));
  $("found").hidden = !text;
  if (!text || !state) return;
  const query = { text, market: state.summary?.market };
  const { answer, error, isForQuery } = search("hits", query, Math.floor(Date.now() / RENEWED_MS), () => request("page/search", { query }));
  const columns = {
    Name: (hit) => link(hit.name, hitUrl(hit)),
    Is: (hit) => hit.kind,
    "In market": (hit) => hit.kind !== "market" && link(hit.market, marketUrl(hit.market)),
  };
  const whenEmpty = error ? `The search failed. ${inWords(error)}` : isForQuery ? "No name has that in it." : "Searching…";
  putTable("hits", answer?.hits ?? [], columns, { keyOf: (hit) => `${hit.kind} ${hitUrl(hit)}`, whenEmpty });
  put("hits-note", noteOn(answer));
  if (!opensFirst || !isForQuery) return;
  opensFirst = false;
  if (answer?.hits.length) location.hash = hitUrl(answer.hits[0]);
}

function noteOn(answer) {
  if (answer?.whole === false) return "The journal is too large to search whole. Open a market, and search from there.";
  return answer?.more ? "More names match. Type more of the one that you want." : "";
}

export function followUrl({ query: { q = "" } }) {
  if (!pause && box.value.trim() !== q) box.value = q;
}

// A search is one step of the history, however many keys it took.
export function startSearch(onMove) {
  function putInUrl() {
    clearTimeout(pause);
    pause = null;
    const [place, q] = [currentPlace(), box.value.trim()];
    if (q !== (place.query.q ?? "")) history[place.query.q && q ? "replaceState" : "pushState"](null, "", urlWith(place, { q }));
    onMove();
  }
  addEventListener("hashchange", () => (pause = clearTimeout(pause)));
  box.oninput = () => {
    clearTimeout(pause);
    [pause, opensFirst] = [setTimeout(putInUrl, PAUSE_MS), false];
  };
  $("find").onsubmit = (event) => {
    event.preventDefault();
    opensFirst = Boolean(box.value.trim());
    putInUrl();
  };
}
