// Shows the place that the URL names, and keeps it current.
import { agentView } from "./agent.js";
import { followProposal, startAnswering } from "./answering.js";
import { $, link, name, put } from "./drawing.js";
import { itemView } from "./items.js";
import { marketView } from "./market.js";
import { drawOverview, keepInUrl, loadOverview, onlyMarket } from "./overview.js";
import { personView } from "./person.js";
import { currentPlace, marketUrl, pagesOf } from "./places.js";
import { proposalView } from "./proposals.js";
import { noteMove, settle, startScrolling } from "./scrolling.js";
import { drawSearch, followUrl, startSearch } from "./search.js";
import { inWords, isRefusal } from "./service.js";
import { drawStatus, noteAsking, noteOutcome } from "./status.js";
import { startTables } from "./tables.js";
import { drawLogin, noteState, request, startTokens } from "./tokens.js";
import { generation, noteRoundTrip, updates } from "./updates.js";
import { ZONE } from "./words.js";

// The pause after an answer is so many times its length, within these bounds.
const [PAUSE_FACTOR, SHORTEST_PAUSE_MS, LONGEST_PAUSE_MS] = [5, 700, 3000];
// Each has the `route` below its market's, the ids of its `tables` with pages, and `draw`.
const VIEWS = { market: marketView, agent: agentView, person: personView, item: itemView, proposal: proposalView };
let place = null;
let shown = {};
let loading = null;
let timer = null;

// It fills `found` as it goes, since the service's state counts even if the view is refused.
async function load(found, signal) {
  const { view, name, query } = place;
  const overview = place.market ? null : await loadOverview(query, signal);
  const market = place.market ?? onlyMarket(overview, query);
  const state = await loadState(market, signal).catch(async (error) => {
    if (isRefusal(error) && error.status !== 401) found.state = await loadState(undefined, signal);
    throw error;
  });
  found.state = state;
  if (view === "proposal" && !/^\d{1,9}$/.test(name)) throw refusal(`"${name}" cannot name a proposal: give its number`);
  found.overview = overview;
  if (!market) return;
  found.view = overview ? "market" : view;
  const { route, tables, needs } = VIEWS[found.view];
  if (overview) keepInUrl(market, place);
  const asked = { ...pagesOf(place, ...tables), name: name || undefined, zone: ZONE };
  found.key = JSON.stringify([route, asked, state.version, state.last_rejection, generation]);
  found.answer = found.key === shown.key ? shown.answer : await request(`page/markets/${market}${route}`, { query: asked, needs, signal });
}

// Its `version` changes whenever anything of the market does.
async function loadState(market, signal) {
  const start = Date.now();
  const state = await request("page/state", { query: { market }, signal });
  noteRoundTrip(Date.now() - start);
  noteState(state);
  return { ...state, version: JSON.stringify([state.events, state.summary, state.may]) };
}

const refusal = (text) => Object.assign(new Error(text), { status: 422, code: "invalid_request" });

async function refresh() {
  clearTimeout(timer);
  loading?.abort();
  const [own, found, start] = [(loading = new AbortController()), {}, performance.now()];
  noteAsking();
  const error = await load(found, own.signal).catch((error) => error);
  if (own !== loading) return;
  const pauseMs = error ? 0 : PAUSE_FACTOR * (performance.now() - start);
  timer = setTimeout(refresh, Math.min(LONGEST_PAUSE_MS, Math.max(SHORTEST_PAUSE_MS, pauseMs)));
  noteOutcome(found.state?.alerts ?? [], error);
  // During an outage the last answer stays on show, marked as out of date.
  if (error && !isRefusal(error)) return;
  shown = error ? { state: found.state, refusal: error } : found;
  drawLogin(error);
  draw();
}

function draw() {
  const { state, overview, view, answer, refusal } = shown;
  put("trouble", refusal ? inWords(refusal) : "");
  $("overview").hidden = !overview;
  for (const id in VIEWS) $(id).hidden = id !== view;
  if (overview) drawOverview(overview, place.query);
  if (view) VIEWS[view].draw(answer, state, place);
  drawSearch(place.query.q, state);
  followProposal();
  if (overview || view) settle();
}

function drawTrail({ market, view, name: own }) {
  const title = view === "proposal" ? `proposal ${own}` : own;
  document.title = [title, market, "ohm-stream"].filter(Boolean).join(" · ");
  const parts = market ? [link("All markets", "#"), " / "] : [];
  if (title) parts.push(link(market, marketUrl(market)), " / ");
  put("trail", market ? [...parts, name(title || market)] : []);
}

function move() {
  const from = place;
  noteMove(from, (place = currentPlace()));
  if (from?.path !== place.path) {
    shown = { state: shown.state };
    put("answered", "");
    $("answer").close();
  }
  drawTrail(place);
  followUrl(place);
  draw();
  refresh();
}

put("zone", `Times are in ${ZONE}`);
startTables();
startTokens();
startAnswering();
startScrolling();
startSearch(move);
updates.addEventListener("stale", refresh);
updates.addEventListener("answer", draw);
addEventListener("hashchange", move);
setInterval(drawStatus, 500);
move();
