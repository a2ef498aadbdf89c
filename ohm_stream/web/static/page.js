// Shows the place that the URL names, and keeps it current.
import { drawAgent, loadAgent, noteNewToken } from "./agent.js";
import { $, changed, element, setText } from "./drawing.js";
import { drawMarket, loadMarket, pageMarket } from "./market.js";
import { drawOverview, loadOverview, onlyMarket, pageOverview } from "./overview.js";
import { currentPlace, marketUrl } from "./places.js";
import { startSearch } from "./search.js";
import { useToken } from "./service.js";

const REFRESH_MS = 700;
// A slow answer is followed by a rest of so many times its length.
const REST_FACTOR = 5;
const VIEWS = ["overview", "market", "agent"];
let round = 0;
let timer = null;

async function load({ market, agent }) {
  if (agent) return { agent: await loadAgent(market, agent) };
  if (market) return { market: await loadMarket(market) };
  const overview = await loadOverview();
  const only = onlyMarket(overview);
  return { overview, market: only && (await loadMarket(only)) };
}

function draw(views, place) {
  for (const id of VIEWS) $(id).hidden = !views[id];
  if (views.overview) drawOverview(views.overview);
  if (views.market) drawMarket(views.market, place.vacancy);
  if (views.agent) drawAgent(views.agent);
}

function drawTrail({ market, agent }) {
  if (!changed("trail", [market, agent])) return;
  document.title = [agent, market, "ohm-stream"].filter(Boolean).join(" · ");
  const parts = market ? [element("a", "All markets", { href: "#" }), " / "] : [];
  if (agent) parts.push(element("a", market, { href: marketUrl(market) }), " / ");
  $("trail").replaceChildren(...parts, ...(market ? [element("bdi", agent ?? market)] : []));
}

function drawStatus(error) {
  const isLocked = error?.status === 401;
  const isRefused = !isLocked && error?.status < 500;
  $("login").hidden = !isLocked && error?.status !== 403;
  $("app").hidden = $("find").hidden = isLocked;
  $("trouble").hidden = !isRefused;
  if (isRefused) {
    setText("trouble", error.message);
    for (const id of VIEWS) $(id).hidden = true;
  }
  const cause = isLocked ? "needs a valid token" : error?.status ? error.message : "no answer: retrying";
  const isLive = !error || isRefused;
  setText("status", isLive ? "live" : cause);
  $("status").className = isLive ? "good" : "bad";
}

async function refresh() {
  clearTimeout(timer);
  const [own, place, start] = [++round, currentPlace(), performance.now()];
  const { views, error } = await load(place).then((views) => ({ views }), (error) => ({ error }));
  if (own !== round) return;
  const rest = error ? 0 : REST_FACTOR * (performance.now() - start);
  timer = setTimeout(refresh, Math.min(10_000, Math.max(REFRESH_MS, rest)));
  drawTrail(place);
  drawStatus(error);
  if (views) draw(views, place);
}

function takeToken(event) {
  event.preventDefault();
  useToken(event.target.token.value);
  event.target.reset();
  noteNewToken();
  refresh();
}

$("login").onsubmit = $("unlock").onsubmit = takeToken;
window.onhashchange = () => {
  scrollTo(0, 0);
  refresh();
};
pageOverview(refresh);
pageMarket(refresh);
startSearch();
refresh();
