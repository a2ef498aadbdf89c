// Tables of decisions, for a market's view and an agent's.
import { agentLink, count, fill, timeCell } from "./drawing.js";

const numberCell = (text) => ({ text: `${text}`, style: "whole" });
const ownerLink = (d) => (d.owner === null || d.owner === d.agent ? "" : agentLink(d.market, { agent: d.owner }));

function grouped(decisions, keyOf) {
  const groups = new Map();
  for (const d of decisions) groups.set(keyOf(d), [...(groups.get(keyOf(d)) ?? []), d]);
  return groups;
}

function taken(d) {
  if (d.owner === d.agent) return { text: d.withdrawn ? "withdrew" : "keeps own", style: "quiet" };
  const vacant = d.owner === null ? "vacancy, " : "";
  return d.rank ? { text: `${d.item} (${vacant}#${d.rank})`, style: "good" } : { text: `${d.item} (unlisted)`, style: "bad" };
}

// `decisions` are by `seq`, with their shadows' among them. The table has the newest first.
export function drawDecisions(id, summary, decisions, whenEmpty) {
  const [titles, rows] = summary.settle ? bySwap(decisions) : byDeparture(decisions, Object.keys(summary.outcomes));
  fill(id, ["No.", "At (UTC)", ...titles], rows.reverse(), whenEmpty);
}

function byDeparture(decisions, [binding, ...shadows]) {
  const rows = [...grouped(decisions, (d) => d.seq).values()].map(([d, ...others]) => [
    numberCell(d.seq),
    timeCell(d.at),
    agentLink(d.market, d),
    d.offered,
    taken(d),
    ownerLink(d),
    ...others.map(taken),
  ]);
  return [["Agent", "Brought", shadows.length ? `Takes (${binding})` : "Takes", "From", ...shadows], rows];
}

// A swap is one row, with a line for each of its agents that is among `decisions`.
function bySwap(decisions) {
  const rows = [...grouped(decisions, (d) => d.swap ?? d.seq)].map(([first, parts]) => {
    const size = parts[0].swap_size ?? 1;
    const unseen = size > parts.length ? [`and ${count(size - parts.length)} more`] : [];
    return [
      numberCell(size > 1 ? `${first}–${first + size - 1}` : first),
      timeCell(parts[0].at),
      parts[0].swap ? { text: `swap of ${count(size)}`, style: "whole" } : { text: "alone", style: "quiet" },
      [...parts.map(inWords), ...unseen],
    ];
  });
  return [["Left", "Who takes what"], rows];
}

function inWords(d) {
  const who = agentLink(d.market, d);
  if (d.owner === d.agent) return { style: "prose", parts: [who, d.withdrawn ? " withdrew with " : " keeps ", { text: d.item }] };
  const gives = [" gives ", { text: d.offered }, d.freed ? " (now vacant)" : ""];
  return { style: "prose", parts: [who, ...gives, " and takes ", taken(d), ...(d.owner ? [" from ", ownerLink(d)] : [])] };
}
