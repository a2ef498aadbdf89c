// Proposals that are open or have ended: their tables, and the view of one.
import { answerButtons } from "./answering.js";
import { inSwap } from "./decisions.js";
import { element, put, putFacts, showSection, styled } from "./drawing.js";
import { serviceNow } from "./service.js";
import { BY_TIME, prose, putPage, whole } from "./tables.js";
import { drawLock, may } from "./tokens.js";
import { count, duration, proposalLink, time } from "./words.js";

const SOON_MS = 15 * 60_000;
const ANSWER = "confirm or decline";
const ENDINGS = {
  confirmed: "Confirmed",
  declined: "Declined",
  lapsed: "Lapsed: nobody answered in time",
  withdrawn: "Fell: a listing or a vacancy was withdrawn",
  clash: "Fell: a new booking clashed with it",
  closed: "Fell: the market closed",
};
const FORGOTTEN = "It was made before the market's records begin.";

const verbsOf = ({ ending }) => (!ending ? ["would give", "take"] : ending === "confirmed" ? ["gave", "took"] : ["was to give", "take"]);
const outcomeOf = ({ ending }) => styled(ending === "confirmed" ? "good" : "bad", ENDINGS[ending]);
const numberOf = (market) => ({ proposal }) => whole(proposalLink(market, proposal, `${proposal}`));
const keyOf = ({ proposal }) => proposal;

function members(market, proposal) {
  const { takes, size } = proposal;
  const unseen = size > takes.rows.length && proposalLink(market, proposal.proposal, `and ${count(size - takes.rows.length)} more`);
  return [...takes.rows.map((take) => inSwap(market, take, verbsOf(proposal))), unseen || (!size && styled("quiet", FORGOTTEN))].filter(Boolean);
}

// A market on the event clock has no time but that of its events.
function timeLeft({ respond_by }, summary) {
  const isOwnClock = summary.clock === "event";
  const leftMs = Date.parse(respond_by) - (isOwnClock ? Date.parse(summary.time) : serviceNow());
  const left = styled(leftMs < SOON_MS ? "bad" : "", leftMs < 0 ? "overdue" : duration(leftMs));
  return [left, styled("quiet", `until ${time(respond_by)}`), ...(isOwnClock ? [styled("quiet", "by the market's own clock")] : [])];
}

export function drawOpenProposals(id, page, state, whenMissing) {
  const { market } = state.summary;
  const columns = {
    "No.": numberOf(market),
    "Who takes what": (proposal) => prose(...members(market, proposal)),
    "Time left": (proposal) => whole(...timeLeft(proposal, state.summary)),
    Answer: may("write") && ((proposal) => whole(answerButtons(market, proposal, () => members(market, proposal)))),
  };
  putPage(id, page, columns, { keyOf, whenEmpty: whenMissing || "None is open." });
  drawLock(`${id}-lock`, state, ANSWER, ["write"], { isNeeded: page?.rows.length > 0 });
}

export function drawEndedProposals(page, { market, confirm_within }) {
  if (!showSection("ended", confirm_within)) return;
  const columns = {
    "No.": numberOf(market),
    At: ({ at }) => whole(time(at)),
    Outcome: outcomeOf,
    "Who takes what": (proposal) => prose(...members(market, proposal)),
  };
  putPage("ended", page, columns, { labels: BY_TIME, keyOf, whenEmpty: "None has ended, as far back as the records go." });
}

export const proposalView = { route: "/proposal", tables: ["takes"], draw };

function draw(proposal, state) {
  const { market } = state.summary;
  const isOpen = !proposal.ending;
  put("proposal-name", `Proposal ${proposal.proposal}`);
  putFacts("terms", [
    ["Status", isOpen ? "Open" : outcomeOf(proposal)],
    [isOpen ? "Proposed" : "Ended", time(proposal.at)],
    ["Time left", isOpen && timeLeft(proposal, state.summary).map((line) => element("div", line))],
    ["Answer", isOpen && may("write") && answerButtons(market, proposal, () => members(market, proposal))],
  ]);
  drawLock("terms-lock", state, ANSWER, ["write"], { isNeeded: isOpen });
  const columns = { [`A swap of ${count(proposal.size)}`]: (take) => prose(inSwap(market, take, verbsOf(proposal))) };
  putPage("takes", proposal.takes, columns, { keyOf: (take) => take.agent, whenEmpty: FORGOTTEN });
}
