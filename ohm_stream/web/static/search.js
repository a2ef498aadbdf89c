// The search box.
import { $, agentLink, fill, setText } from "./drawing.js";
import { agentUrl, currentPlace, marketUrl, vacancyUrl } from "./places.js";
import { get } from "./service.js";

const PAUSE_MS = 150;
const box = $("find").text;
let pause = null;
let searching = null;

function urlOf({ kind, name, market, agent }) {
  if (kind === "market") return marketUrl(market);
  return agent === null ? vacancyUrl(market, name) : agentUrl(market, agent);
}

function draw({ hits, more, whole }) {
  const rows = hits.map((hit) => [
    { text: hit.name, url: urlOf(hit) },
    hit.kind === "item" && hit.agent === null ? "vacancy" : hit.kind,
    hit.kind === "agent" || hit.agent === null ? "" : agentLink(hit.market, hit),
    hit.kind === "market" ? "" : { text: hit.market, url: marketUrl(hit.market) },
  ]);
  fill("hits", ["Name", "Is", "Listed by", "In market"], rows, "No name has that in it.");
  const cut = "The journal is too large to search whole. Open a market, and search from there.";
  setText("hits-note", whole ? (more ? "More names match. Type more of the one that you want." : "") : cut);
}

// One request at a time, since the service cannot drop a search that it has begun.
async function searchUntilCurrent() {
  let text;
  while (text !== box.value.trim() && (text = box.value.trim())) {
    const market = /^[\w-]{1,64}$/.exec(currentPlace().market ?? "")?.[0];
    try {
      draw(await get("page/search", { text, market }));
    } catch (error) {
      fill("hits", [], [], `The search failed: ${error.message}`);
    }
    $("found").hidden = text !== box.value.trim();
  }
}

function search() {
  clearTimeout(pause);
  return (searching ??= searchUntilCurrent().finally(() => (searching = null)));
}

function close() {
  box.value = "";
  $("found").hidden = true;
}

export function startSearch() {
  box.oninput = () => {
    clearTimeout(pause);
    if (box.value.trim()) pause = setTimeout(search, PAUSE_MS);
    else $("found").hidden = true;
  };
  $("find").onsubmit = async (event) => {
    event.preventDefault();
    await search();
    if (!$("found").hidden) $("hits").querySelector("a")?.click();
  };
  $("hits").onclick = (event) => event.target.closest("a") && close();
}
