// Tables of decisions, and a swap in words.
import { name, styled } from "./drawing.js";
import { prose, putPage, whole } from "./tables.js";
import { brought, count, itemName, NOTHING, proposalLink, time, who } from "./words.js";

const isKept = (d) => d.owner === d.agent;

function taken(d) {
  if (isKept(d)) return styled("quiet", d.withdrawn ? "withdrew" : "keeps own");
  return styled(d.rank ? "good" : "bad", name(itemName(d.item)), " ", styled("rank", d.rank ? `(rank ${d.rank})` : "(unlisted)"));
}

// `verbs` are for a swap that is only proposed.
export function inSwap(market, d, [gives, takes] = ["gives", "takes"]) {
  const [her, hers] = [who(market, d.agent, d.person), brought(market, d, d.offered)];
  if (isKept(d)) return [her, d.withdrawn ? " withdraws with " : d.offered === NOTHING ? " leaves with " : " keeps ", hers];
  const source = d.owner ? [taken(d), " from ", who(market, d.owner, d.owner_person)] : ["the vacant ", taken(d)];
  return [her, ` ${gives} `, hers, d.freed ? " (now vacant)" : "", ` and ${takes} `, ...source];
}

export function howItCame(market, d, rounds = []) {
  const round = rounds.find(({ decisions: [after, last] }) => after < d.seq && d.seq <= last);
  const size = d.swap ? `swap of ${count(d.swap_size)}` : isKept(d) && styled("quiet", "no swap");
  return [size, d.proposal && proposalLink(market, d.proposal), round && ["round ", name(round.id)]];
}

// The page's rows are by `seq`, with their shadows' among them. The table has the newest first.
export function drawDecisions(id, page, summary, { rounds, ...options }) {
  const { market, settle, outcomes } = summary;
  const rows = [...Map.groupBy(page.rows, (d) => d.swap ?? d.seq).values()].reverse();
  const numbers = ([{ seq, swap, swap_size: size }]) => (size > 1 ? `${swap}–${swap + size - 1}` : seq);
  const columns = { "No.": (row) => whole(numbers(row)), At: ([d]) => whole(time(d.at)) };
  const more = settle ? bySwap(market, rounds) : byDeparture(market, Object.keys(outcomes));
  putPage(id, { ...page, rows }, { ...columns, ...more }, { keyOf: numbers, ...options });
}

function byDeparture(market, [binding, ...shadows]) {
  return {
    Agent: ([d]) => who(market, d.agent),
    Brought: ([d]) => name(d.offered),
    [shadows.length ? `Takes (${binding})` : "Takes"]: ([d]) => taken(d),
    From: ([d]) => !isKept(d) && who(market, d.owner),
    ...Object.fromEntries(shadows.map((shadow, place) => [shadow, (row) => taken(row[place + 1])])),
  };
}

// A swap is one row, with a line for each of its agents that is on this page.
function bySwap(market, rounds) {
  function lines(parts) {
    const unseen = (parts[0].swap_size ?? 1) - parts.length;
    return prose(...parts.map((d) => inSwap(market, d)), unseen > 0 && styled("quiet", `and ${count(unseen)} more, on other pages`));
  }
  return { How: ([d]) => whole(...howItCame(market, d, rounds)), "Who takes what": lines };
}
