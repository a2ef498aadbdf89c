// One market.
import { drawDecisions } from "./decisions.js";
import { $, element, focusOn, link, name, put, putDrawing, showSection, styled } from "./drawing.js";
import { drawItems, lineColumns } from "./items.js";
import { pagesOf, urlOf } from "./places.js";
import { drawEndedProposals, drawOpenProposals } from "./proposals.js";
import { drawRounds } from "./rounds.js";
import { inWords } from "./service.js";
import { drawAge } from "./status.js";
import { BY_TIME, prose, putPage, putTable, whole } from "./tables.js";
import { request } from "./tokens.js";
import { sparingly } from "./updates.js";
import { brought, count, counted, proposalLink, share, time, who, ZONE } from "./words.js";

const SCAN_PATIENCE_MS = 300_000;
const [askForChart, askForBoard] = [sparingly(), sparingly()];

export const marketView = { route: "", tables: ["decisions", "ended", "present", "rejections", "rounds"], draw };

function draw(view, state, place) {
  const { summary } = state;
  const scan = (asker, part, query, needs) =>
    asker(summary.market, query, state.version, () => request(`page/markets/${summary.market}/${part}`, { query, needs, patienceMs: SCAN_PATIENCE_MS }));
  drawSummary(summary);
  drawRounds(view.rounds, summary, place);
  const whenEmpty = summary.departures ? "Those who have left are forgotten." : "Nobody has left yet.";
  drawDecisions("decisions", view.decisions, summary, { labels: BY_TIME, whenEmpty, rounds: view.rounds.rows });
  drawEndedProposals(view.ended, summary);
  drawRejections(view.rejections, summary);
  const hasBoard = summary.settle && summary.status === "open";
  const board = hasBoard ? scan(askForBoard, "board", pagesOf(place, "proposals", "items", "line"), ["read", "explain"]) : {};
  const whenMissing = board.error ? inWords(board.error) : board.answer ? "" : "Looking…";
  const proposals = stillOpen(board.answer?.proposals, view.ended);
  if (showSection("proposals", hasBoard && summary.confirm_within)) drawOpenProposals("proposals", proposals, state, whenMissing);
  if (showSection("items", hasBoard)) drawItems(board.answer?.items, state, whenMissing);
  if (showSection("line", board.answer?.line)) drawLine(board.answer.line, summary);
  if (showSection("present", !board.answer?.line)) drawPresent(view.present, summary);
  for (const id of ["proposals", "items", "line"]) drawAge(id, board.asOf);
  const nobody = summary.arrivals ? "Those who came are forgotten." : "Nobody has arrived yet.";
  const chart = scan(askForChart, "chart", { zone: ZONE });
  putDrawing("chart", chart.answer?.chart, chart.error ? inWords(chart.error) : chart.answer ? nobody : "Counting…");
  drawAge("chart", chart.asOf);
  putDrawing("timeline", view.timeline, nobody);
  drawContents();
}

// The board may be older than the rest.
function stillOpen(page, ended) {
  return page && { ...page, rows: page.rows.filter(({ proposal }) => !ended.rows.some((each) => each.proposal === proposal)) };
}

function drawSummary(summary) {
  put("name", summary.market);
  const facts = [
    summary.status,
    `${count(summary.present)} present`,
    summary.settle && counted(summary.vacancies, "vacancy", "vacancies"),
    summary.confirm_within && counted(summary.proposals_open, "open proposal"),
    `${count(summary.departures)} decided`,
    summary.settle && `swaps settle ${summary.settle.replace("-", " ")}`,
    summary.confirm_within && `swaps are confirmed within ${summary.confirm_within}`,
    summary.waitlist && "waitlist",
    summary.calendars && (summary.gap === "0s" ? "nothing may clash" : `nothing may clash or be under ${summary.gap} apart`),
    summary.keep && `keeps ${summary.keep}`,
    summary.forgotten_before && `has forgotten all before ${time(summary.forgotten_before)}`,
    `${summary.clock === "event" ? "event clock" : "last event"} at ${time(summary.time)}`,
  ];
  put("facts", facts.filter(Boolean).flatMap((fact, place) => [place ? " · " : "", styled("fact", fact)]));
  const { settle, mechanism, departures } = summary;
  const rows = Object.entries(summary.outcomes).map(([name, outcome], place) => ({ name, place, ...outcome }));
  putTable("outcomes", rows, {
    Mechanism: ({ name }) => whole(mechanism.longest ? `${name}, at most ${mechanism.longest} in a swap` : name),
    Role: !settle && (({ place }) => (place ? styled("quiet", "shadow") : "binding")),
    Swaps: settle && (({ swaps }) => count(swaps)),
    Traded: ({ traded }) => share(traded, departures),
    "First choice": ({ first_choice }) => share(first_choice, departures),
    Withdrew: settle && (({ withdrawn }) => share(withdrawn, departures)),
    "Took an unlisted item": !settle && (({ unlisted }) => styled(unlisted ? "bad" : "", share(unlisted, departures))),
  });
}

function drawPresent(page, { market }) {
  const columns = {
    "No.": (stay) => stay.number,
    Who: (stay) => who(market, stay.agent, stay.person),
    Brings: (stay) => brought(market, stay, stay.item),
    Arrived: (stay) => whole(time(stay.arrived_at)),
    "Leaves by": (stay) => whole(time(stay.departs_at)),
  };
  putPage("present", page, columns, { keyOf: (stay) => stay.agent, whenEmpty: "Nobody is present." });
}

function drawLine(page, { market }) {
  const columns = {
    ...lineColumns(market),
    "Leaves by": (her) => whole(time(her.departs_at)),
    "Held for": (her) => her.proposal && proposalLink(market, her.proposal),
  };
  putPage("line", page, columns, { keyOf: (her) => her.agent, whenEmpty: "Nobody is present." });
}

function drawRejections(page, { market }) {
  const agentOf = ({ agent, person, has_arrived }) => [
    has_arrived ? link(agent, urlOf(market, "agent", agent)) : name(agent),
    ...(person && person !== agent ? [" of ", who(market, agent, person)] : []),
  ];
  const columns = {
    At: (each) => whole(time(each.at)),
    Agent: (each) => each.agent && agentOf(each),
    Code: (each) => styled("bad", each.code),
    Message: (each) => prose(name(each.message)),
  };
  putPage("rejections", page, columns, { labels: BY_TIME, keyOf: (each) => each.at, whenEmpty: "None lately." });
}

// On a narrow screen the sections stand in one long column.
function drawContents() {
  const titles = [...$("market").querySelectorAll("section:not([hidden]) > h2")].slice(1);
  put("contents", titles.map((title) => element("button", title.textContent, { "data-key": title.textContent })));
  $("contents").onclick = ({ target }) => {
    const title = titles.find((each) => each.textContent === target.dataset.key);
    title?.parentElement.scrollIntoView();
    if (title) focusOn(title);
  };
}
