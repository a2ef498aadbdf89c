// Vacancies and demand by item, and the view of one item.
import { link, name, put, putFacts, showSection, styled } from "./drawing.js";
import { urlOf } from "./places.js";
import { BY_TIME, putPage, whole } from "./tables.js";
import { drawLock } from "./tokens.js";
import { brought, count, counted, proposalLink, slot, time, who } from "./words.js";

const TAG = "tag:";
// Who wants what comes from the rankings.
const NEEDS = ["read", "explain"];

const titleOf = (item) => (item.startsWith(TAG) ? `anything tagged ${item.slice(TAG.length)}` : item);
const number = (value) => styled(value ? "" : "quiet", count(value));

export function drawItems(page, state, whenMissing) {
  const { market } = state.summary;
  const columns = {
    Item: ({ item }) => link(titleOf(item), urlOf(market, "item", item)),
    Vacant: ({ vacant }) => number(vacant),
    Listed: ({ offered }) => number(offered),
    Held: state.summary.confirm_within && (({ held }) => number(held)),
    "Wanted by": ({ wanted }) => wanted !== null && number(wanted),
  };
  putPage("items", page, columns, { keyOf: ({ item }) => item, whenEmpty: whenMissing || "Nothing is on offer." });
  drawLock("items-lock", state, "see how many want each item", NEEDS);
}

export const itemView = { route: "/item", tables: ["waiting", "offers", "takers"], needs: NEEDS, draw };

function draw({ item, stock, line, offers, takers }, state) {
  const { market, settle, status } = state.summary;
  put("item-name", name(titleOf(item)));
  putFacts("stock", !stock ? [["Market", status]] : settle ? factsOf(stock) : [["Still on offer", stock.offered ? "yes" : "no"]]);
  if (showSection("waiting", stock && settle)) {
    drawLine(line, market);
    drawLock("waiting-lock", state, "see who wants it", NEEDS, { isOpen: true });
  }
  const options = { labels: BY_TIME, keyOf: (stay) => stay.agent, whenEmpty: "Nobody has." };
  const columns = {
    Who: (stay) => who(market, stay.agent, stay.person),
    Arrived: (stay) => whole(time(stay.arrived_at)),
    Status: ({ agent, decision: d }) => link(!d ? "is present" : d.owner === agent ? "left with it" : "left with another item", urlOf(market, "agent", agent)),
  };
  const given = { Who: columns.Who, At: ({ decision }) => whole(time(decision.at)), Gave: (stay) => brought(market, stay, stay.item) };
  if (showSection("offers", !item.startsWith(TAG))) putPage("offers", offers, columns, options);
  if (showSection("takers", !item.startsWith(TAG))) putPage("takers", takers, given, options);
}

function factsOf({ vacant, offered, held, wanted, tags, slots, expires_at }) {
  return [
    ["Vacant", count(vacant)],
    ["Listed by owners", count(offered)],
    ["Held for proposals", held && count(held)],
    ["Wanted by", wanted !== null && counted(wanted, "person", "people")],
    ["Tags", tags.join(", ")],
    ["When", slots.map(slot).join("; ")],
    ["Next vacancy expires", time(expires_at)],
  ];
}

// Those that the market's line and an item's both have.
export function lineColumns(market) {
  return {
    Place: (her) => her.place,
    Who: (her) => who(market, her.agent, her.person),
    Brings: (her) => brought(market, her, her.item),
    Priority: (her) => her.priority,
  };
}

function drawLine(page, market) {
  const obstacles = {
    held: (her) => ["Held for ", proposalLink(market, her.proposal)],
    bundled: () => "Moves only with a bundle, in a round",
    barred: () => "Ruled out by a booking, a deadline or an earlier proposal",
  };
  const columns = { ...lineColumns(market), Note: (her) => her.obstacle && obstacles[her.obstacle](her) };
  putPage("waiting", page, columns, { keyOf: (her) => her.agent, whenEmpty: page ? "Nobody who is present wants it." : "" });
}
