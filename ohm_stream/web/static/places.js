// The page's URLs: #, #MARKET and #MARKET/KIND/NAME. After a `?` come a search, as `q`, and the page
// of any table, under the table's id.

const VIEWS = new Map([["agents", "agent"], ["persons", "person"], ["items", "item"], ["vacancies", "item"], ["proposals", "proposal"]]);

export const marketUrl = (market) => `#${market}`;
export const urlOf = (market, view, name) => `#${market}/${view}s/${encodeURIComponent(name)}`;

export function currentPlace() {
  const [, path, query] = /^#?([^?]*)\??(.*)$/s.exec(location.hash);
  const [market, kind, ...rest] = path.split("/");
  const name = decoded(rest.join("/"));
  const view = market ? (name && VIEWS.get(kind)) || "market" : "overview";
  return { path, view, market: decoded(market) || undefined, name: view === "market" ? "" : name, query: Object.fromEntries(new URLSearchParams(query)) };
}

export function urlWith({ path, query }, changes) {
  const given = Object.entries({ ...query, ...changes }).filter(([, value]) => value);
  return `#${path}${given.length ? "?" : ""}${new URLSearchParams(given)}`;
}

// Those of the tables that the URL gives a page. One that someone has mistyped counts as the first.
export function pagesOf({ query }, ...tables) {
  return Object.fromEntries(tables.filter((id) => /^[1-9]\d{0,8}$/.test(query[id])).map((id) => [id, query[id]]));
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text; // someone has typed a bare %
  }
}
