// One agent: her stay, her swap, and why she got what she got.
import { drawDecisions } from "./decisions.js";
import { $, agentLink, count, fill, setDrawing, setText, time } from "./drawing.js";
import { get, sparingly } from "./service.js";

const askWhy = sparingly();
let tokensTried = 0;

export const loadAgent = (market, name) => get(`page/markets/${encodeURIComponent(market)}/agent`, { name });
export const noteNewToken = () => tokensTried++;

export function drawAgent({ summary, stay, decisions, timeline, locked }) {
  const { market } = summary;
  const hers = stay.decision;
  setText("agent-name", stay.agent);
  const facts = factsOf(market, stay).filter(([, value]) => value);
  fill("stay", [], facts.map(([title, value]) => [{ text: title, style: "quiet" }, value]));
  setDrawing("agent-timeline", timeline);
  const part = decisions.length < hers?.swap_size ? `, ${decisions.length} of them shown` : "";
  setText("swap-title", hers?.swap ? `Her swap of ${count(hers.swap_size)}${part}` : "Her decision");
  drawDecisions("swap", summary, decisions, "She is still present, so there is none yet.");
  $("why").hidden = !hers;
  const ask = () => get(`page/markets/${market}/why`, { name: stay.agent });
  const answer = locked ? async () => ({ locked }) : ask;
  if (hers) askWhy(JSON.stringify([market, stay.agent, stay.number, tokensTried, locked]), "left", answer, drawWhy);
}

function factsOf(market, stay) {
  const { agent, decision: d, taken_by: taker } = stay;
  const other = (name) => name && name !== agent && agentLink(market, { agent: name });
  const utc = (text) => text && `${time(text)} UTC`;
  const choice = d?.rank ? ` (choice ${d.rank})` : "";
  return [
    ["Person", stay.person],
    ["Status", d ? (d.withdrawn ? "withdrew" : "has left") : stay.proposal ? `is held for proposal ${stay.proposal}` : "is present"],
    ["Brought", stay.item],
    ["Arrived", utc(stay.arrived_at)],
    ["Deadline", utc(stay.departs_at)],
    ["Item expires", utc(stay.expires_at)],
    ["Left", utc(d?.at)],
    ["Took", d && (d.owner === agent ? "her own item" : `${d.owner ? "" : "the vacant "}${d.item}${choice}`)],
    ["From", other(d?.owner)],
    ["Her item", d?.freed && "became a vacancy"],
    ["Item taken by", other(taker)],
  ];
}

function drawWhy(answer) {
  $("unlock").hidden = !answer?.locked;
  setText("why-note", answer?.locked ? `The reasons reveal her ranking, so they need ${answer.locked}.` : noteOn(answer));
  const rows = (answer?.entries ?? []).map(({ position, entry, text, matches = [] }) => [
    position,
    entry,
    [{ text, style: "prose" }, ...matches.map((each) => `${each.item}: ${each.text}`)],
  ]);
  fill("reasons", ["Choice", "Entry", "Reason"], rows);
}

function noteOn(answer) {
  if (!answer) return "Deciding the market again…";
  if (answer.error) return answer.error.message;
  if (answer.withdrawn) return "She withdrew, so she kept her item.";
  const last = answer.rounds?.find(({ id }) => id === answer.round) ?? answer.rounds?.at(-1);
  const round = last ? `Round ${last.id}: ${last.text}. ` : "";
  const where = answer.round ? `In round ${answer.round}` : `Under ${answer.mechanism}`;
  return round + (answer.entries.length ? `${where}, she did not get:` : "She ranks no entry higher than what she got.");
}
