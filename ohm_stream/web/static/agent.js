// One listing: its stay, its swap, and why it got what it got.
import { drawDecisions } from "./decisions.js";
import { element, link, name, put, putDrawing, putFacts, showSection } from "./drawing.js";
import { urlOf } from "./places.js";
import { inWords } from "./service.js";
import { drawLock, may, request } from "./tokens.js";
import { sparingly } from "./updates.js";
import { count, itemName, NOTHING, proposalLink, time, who, ZONE } from "./words.js";

const WHY_PATIENCE_MS = 600_000;
const askWhy = sparingly();
let mayChange = false;

export const agentView = { route: "/agent", tables: ["swap"], draw };

function draw({ stay, swap, persons, timeline }, state) {
  const { agent, person, item, decision: hers } = stay;
  put("agent-name", person && person !== agent ? [name(person), ", with ", name(itemName(item))] : name(agent));
  putFacts("stay", factsOf(stay, persons, state.summary));
  putDrawing("agent-timeline", timeline, "");
  put("swap-title", hers?.swap ? `A swap of ${count(hers.swap_size)}` : "The decision");
  drawDecisions("swap", swap, state.summary, { whenEmpty: "There is none yet." });
  if (showSection("reasons", hers)) drawWhy(stay, state);
}

function factsOf(stay, persons, { market, calendars }) {
  const { agent, decision: d, taken_by: taker } = stay;
  const other = (name) => name && name !== agent && who(market, name, persons[name]);
  const took = d?.owner === agent ? "the same item" : [d?.owner ? "" : "the vacant ", name(d?.item ?? ""), d?.rank ? ` (rank ${d.rank})` : ""];
  const person = stay.person ?? (calendars && agent);
  return [
    ["Person", person && who(market, agent, person)],
    ["Listing", stay.person && name(agent)],
    ["Status", d ? (d.withdrawn ? "withdrew" : "has left") : stay.proposal ? ["is held for ", proposalLink(market, stay.proposal)] : "is present"],
    ["Brought", stay.item === NOTHING ? "nothing" : link(stay.item, urlOf(market, "item", stay.item))],
    ["Arrived", time(stay.arrived_at)],
    ["Deadline", time(stay.departs_at)],
    ["Item expires", time(stay.expires_at)],
    ["Left", time(d?.at)],
    ["Left with", d && (d.item === NOTHING ? "nothing" : took)],
    ["From", other(d?.owner)],
    ["Item brought", d?.freed && "became a vacancy"],
    ["Item taken by", other(taker)],
  ];
}

function drawWhy({ agent, number }, state) {
  const { market, status, first_seq } = state.summary;
  drawLock("unlock", state, "see the reasons, which reveal a ranking", ["explain"], { isOpen: true });
  const ask = () => request(`page/markets/${market}/why`, { query: { name: agent, zone: ZONE }, needs: ["explain"], patienceMs: WHY_PATIENCE_MS });
  // It is costly, and only an item that has not come yet can change it.
  const version = mayChange ? state.version : `${first_seq}`;
  const { answer, error } = may("explain") ? askWhy(JSON.stringify([market, agent, number]), status, version, ask) : { answer: {} };
  mayChange = answer?.entries?.some(({ reason }) => reason === "never_arrived");
  const sentences = error ? [inWords(error)] : answer ? (answer.summary ?? []) : ["Working out the reasons…"];
  put("why-note", sentences.map((sentence) => element("p", sentence)));
  putFacts("reasons", (answer?.entries ?? []).map(({ choice, label, text }) => [[`Choice ${choice}: `, name(label)], text]));
}
