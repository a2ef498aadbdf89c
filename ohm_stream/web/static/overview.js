// All markets, a page at a time. The URL has the name after which each page so far has begun.
import { link, styled } from "./drawing.js";
import { marketUrl, urlWith } from "./places.js";
import { putPage, whole } from "./tables.js";
import { request } from "./tokens.js";
import { count, share, time } from "./words.js";

const ROWS = 40;
const STYLES = { open: "good", closed: "quiet", stopped: "bad" };
const startsIn = (query) => query.markets?.split(".") ?? [];

export async function loadOverview(query, signal) {
  return (await request("markets", { query: { after: startsIn(query).at(-1), limit: ROWS + 1 }, signal })).markets;
}

export const onlyMarket = (markets, query) => query.with || (!query.markets && markets.length === 1 ? markets[0].market : undefined);

// A link to a page of the only market's tables must still hold once there are more markets.
export function keepInUrl(market, place) {
  if (place.query.with || Object.keys(place.query).every((id) => id === "q")) return;
  place.query.with = market;
  history.replaceState(history.state, "", urlWith(place, {}));
}

export function drawOverview(markets, query) {
  const [rows, starts] = [markets.slice(0, ROWS), startsIn(query)];
  const back = starts.length ? ["", starts.slice(0, -1).join(".")] : [null, null];
  const next = markets.length > ROWS ? [...starts, rows.at(-1).market].join(".") : null;
  const columns = {
    Market: (m) => link(m.market, marketUrl(m.market)),
    Status: (m) => styled(STYLES[m.status], m.status),
    Mechanism: (m) => Object.keys(m.outcomes)[0],
    Settles: (m) => m.settle ?? "alone",
    Present: (m) => count(m.present),
    "Open proposals": (m) => m.confirm_within && count(m.proposals_open),
    Decided: (m) => count(m.departures),
    Traded: (m) => share(Object.values(m.outcomes)[0].traded, m.departures),
    Clock: (m) => whole(time(m.time)),
  };
  const whenEmpty = starts.length ? "There are no more markets." : "There is no market yet. One starts at its first event.";
  const options = { labels: ["First", "Previous", "Next"], keyOf: (m) => m.market, whenEmpty };
  putPage("markets", { rows, shown: "", turns: [...back, next] }, columns, options);
}
