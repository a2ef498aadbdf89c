// All markets, a page at a time.
import { $, count, fill, share, timeCell } from "./drawing.js";
import { marketUrl } from "./places.js";
import { get } from "./service.js";

const ROWS = 40;
// The name after which each page that the reader has turned to begins.
const starts = [""];
let lastShown = "";

export const loadOverview = async () => (await get("markets", { after: starts.at(-1), limit: ROWS + 1 })).markets;
export const onlyMarket = (markets) => (starts.length === 1 && markets.length === 1 ? markets[0].market : undefined);

export function drawOverview(markets) {
  const rows = markets.slice(0, ROWS).map((m) => {
    const [[mechanism, outcome]] = Object.entries(m.outcomes);
    return [
      { text: m.market, url: marketUrl(m.market) },
      { text: m.status, style: { open: "good", closed: "quiet", stopped: "bad" }[m.status] },
      mechanism,
      m.settle ?? "alone",
      count(m.present),
      count(m.departures),
      share(outcome.traded, m.departures),
      timeCell(m.time),
    ];
  });
  fill("markets", ["Market", "Status", "Mechanism", "Settles", "Present", "Decided", "Traded", "Clock (UTC)"], rows);
  lastShown = markets.slice(0, ROWS).at(-1)?.market ?? "";
  $("nothing").hidden = markets.length > 0 || starts.length > 1;
  $("previous-markets").disabled = starts.length === 1;
  $("next-markets").disabled = markets.length <= ROWS;
}

export function pageOverview(refresh) {
  $("previous-markets").onclick = () => refresh(starts.length > 1 && starts.pop());
  $("next-markets").onclick = () => refresh(lastShown > starts.at(-1) && starts.push(lastShown));
}
