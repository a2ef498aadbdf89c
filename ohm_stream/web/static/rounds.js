// What a market's last rounds have done.
import { link, name, showSection, styled } from "./drawing.js";
import { urlWith } from "./places.js";
import { BY_TIME, prose, putPage, whole } from "./tables.js";
import { count, counted, proposalLink, time } from "./words.js";

const AIMS = {
  trades: ["Trades chosen", "most", "above"],
  people: ["People who trade in them", "most", "above"],
  ranks: ["Sum of their ranks", "lowest", "below"],
};

export function drawRounds(page, { market }, place) {
  if (!showSection("rounds", page.rows.length)) return;
  const result = (round) => prose(outcome(round, market, place), waiting(round), ...Object.entries(round.aims).map(reached));
  const columns = { Round: (round) => name(round.id), At: (round) => whole(time(round.at)), Result: result };
  putPage("rounds", page, columns, { labels: BY_TIME, keyOf: (round) => round.id });
}

function outcome({ trades, present, swaps, decisions, proposals: [after, last] }, market, place) {
  const part = `${count(trades)} of ${counted(present, "listing")}`;
  if (!swaps) return `No swap was made among ${counted(present, "listing")}.`;
  if (last === after) return [`${part} traded, in `, link(counted(swaps, "swap"), urlWith(place, { decisions: decisions[1] })), "."];
  const others = swaps > 1 ? [" to ", proposalLink(market, last)] : [];
  return [`${part} went into ${counted(swaps, "proposed swap")}: `, proposalLink(market, after + 1), ...others, "."];
}

const waiting = ({ waiting }) => waiting > 0 && `Swaps for ${counted(waiting, "listing")} were chosen but not made, since nobody in them was due yet.`;

function reached([aim, { value, proved, bound }], place) {
  const [title, best, beyond] = AIMS[aim];
  const given = place ? ", given the aims above" : "";
  const limit = bound === undefined ? "" : `, but it cannot be ${beyond} ${count(bound)}`;
  return [`${title}: ${count(value)}. `, proved ? styled("good", `Proved the ${best} possible${given}.`) : styled("quiet", `Not proved best${limit}.`)];
}
