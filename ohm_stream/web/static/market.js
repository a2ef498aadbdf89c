// One market.
import { drawDecisions } from "./decisions.js";
import { $, agentLink, count, counted, fill, setDrawing, setText, share, time, timeCell } from "./drawing.js";
import { get, sparingly } from "./service.js";

const askForChart = sparingly();
const askForVacancies = sparingly();
let paging = {};
let shown = null;

export function loadMarket(market) {
  // `last` is the newest decision to show, or 0 to follow the market.
  if (paging.market !== market) paging = { market, last: 0, presentStarts: [0] };
  return get(`page/markets/${encodeURIComponent(market)}`, { after: paging.presentStarts.at(-1), last: paging.last });
}

export function drawMarket(view, vacancy) {
  const { summary, decisions, rejections, timeline } = (shown = view);
  drawSummary(summary);
  drawDecisions("decisions", summary, decisions, summary.departures ? "Those who have left are forgotten." : "Nobody has left yet.");
  const [oldest, newest] = [decisions[0]?.seq ?? 0, decisions.at(-1)?.seq ?? 0];
  setText("decisions-shown", newest ? `${count(oldest)} to ${count(newest)} of ${count(summary.departures)}` : "");
  $("newest").disabled = $("newer").disabled = !paging.last;
  $("older").disabled = $("oldest").disabled = oldest <= (summary.first_seq ?? 1);
  drawPresent(view);
  const refused = rejections.map((r) => [timeCell(r.at), { text: r.code, style: "bad" }, { text: r.message, style: "prose" }]);
  fill("rejections", ["At (UTC)", "Code", "Message"], refused, "None since the service started.");
  const nobody = summary.arrivals ? "Those who came are forgotten." : "Nobody has arrived yet.";
  setDrawing("timeline", timeline, nobody);
  const { market, arrivals, departures } = summary;
  askForChart(market, `${arrivals} ${departures} ${summary.time} ${summary.first_seq}`, () => get(`page/markets/${market}/chart`), (answer) =>
    setDrawing("chart", answer?.chart, answer ? (answer.error?.message ?? nobody) : "Counting…"),
  );
  drawVacancies(summary, vacancy);
}

function drawSummary(summary) {
  setText("name", summary.market);
  const facts = [
    summary.cause ? `stopped: ${summary.cause}` : summary.status,
    `${count(summary.present)} present`,
    ...(summary.settle ? [counted(summary.vacancies, "vacancy", "vacancies")] : []),
    ...(summary.confirm_within ? [counted(summary.proposals_open, "open proposal", "open proposals")] : []),
    `${count(summary.departures)} decided`,
    ...(summary.settle ? [`settles ${summary.settle}`] : []),
    ...(summary.confirm_within ? [`swaps are confirmed within ${summary.confirm_within}`] : []),
    ...(summary.waitlist ? ["waitlist"] : []),
    ...(summary.calendars ? [`calendars with a gap of ${summary.gap}`] : []),
    ...(summary.keep ? [`keeps ${summary.keep}`] : []),
    ...(summary.forgotten_before ? [`has forgotten all before ${time(summary.forgotten_before)} UTC`] : []),
    `${summary.clock} clock at ${time(summary.time)} UTC`,
  ];
  setText("facts", facts.join(" · "));
  const ofLeavers = (part) => share(part, summary.departures);
  if (summary.settle) {
    const [[name, outcome]] = Object.entries(summary.outcomes);
    const longest = summary.mechanism.longest ? `, at most ${summary.mechanism.longest} in a swap` : "";
    const shares = [outcome.traded, outcome.first_choice, outcome.withdrawn].map(ofLeavers);
    const titles = ["Mechanism", "Swaps", "Traded", "First choice", "Withdrew"];
    return fill("outcomes", titles, [[name + longest, count(outcome.swaps), ...shares]]);
  }
  const rows = Object.entries(summary.outcomes).map(([name, outcome], place) => [
    name,
    place ? { text: "shadow", style: "quiet" } : "binding",
    ofLeavers(outcome.traded),
    ofLeavers(outcome.first_choice),
    { text: ofLeavers(outcome.unlisted), style: outcome.unlisted ? "bad" : "" },
  ]);
  fill("outcomes", ["Mechanism", "Role", "Traded", "First choice", "Took an unlisted item"], rows);
}

function drawPresent({ summary, present, more_present: hasMore }) {
  const rows = present.map((a) => [a.number, agentLink(summary.market, a), a.item, timeCell(a.arrived_at), timeCell(a.departs_at)]);
  const whenEmpty = summary.present ? "Nobody more is present." : "Nobody is present.";
  fill("present", ["No.", "Agent", "Brings", "Arrived (UTC)", "Leaves by"], rows, whenEmpty);
  $("first").disabled = $("previous").disabled = paging.presentStarts.length === 1;
  $("next").disabled = !hasMore;
}

function drawVacancies({ market, vacancies, departures, time, outcomes }, item) {
  $("vacant").hidden = !vacancies && !item;
  if ($("vacant").hidden) return;
  const ask = () => get(`page/markets/${market}/vacancies`, { item });
  askForVacancies(`${market}/${item ?? ""}`, JSON.stringify([vacancies, departures, time, outcomes]), ask, (answer) => {
    const items = answer?.items ?? [];
    const part = items.length && items.length < vacancies ? `The oldest ${items.length} vacancies` : "Vacancies";
    setText("vacant-title", item ? `Vacancies named ${item}` : part);
    const rows = items.map((each) => [each.proposal ? `${each.item} (held for proposal ${each.proposal})` : each.item, each.tags.join(", "), timeCell(each.expires_at)]);
    const whenEmpty = answer ? (answer.error?.message ?? "None is on offer now.") : "Looking…";
    fill("vacancies", ["Item", "Tags", "Expires (UTC)"], rows, whenEmpty);
    if (item && !answer) $("vacant").scrollIntoView();
  });
}

export function pageMarket(refresh) {
  const showUpTo = (last) => {
    paging.last = last >= shown.summary.departures ? 0 : Math.max(1, last);
    refresh();
  };
  const lastShown = () => paging.last || shown.summary.departures;
  $("newest").onclick = () => showUpTo(Infinity);
  $("newer").onclick = () => showUpTo(lastShown() + shown.rows);
  $("older").onclick = () => showUpTo(lastShown() - shown.rows);
  $("oldest").onclick = () => showUpTo((shown.summary.first_seq ?? 1) - 1 + shown.rows);
  $("first").onclick = () => refresh((paging.presentStarts = [0]));
  $("previous").onclick = () => refresh(paging.presentStarts.length > 1 && paging.presentStarts.pop());
  $("next").onclick = () => {
    const last = shown.present.at(-1)?.number;
    if (last > paging.presentStarts.at(-1)) paging.presentStarts.push(last);
    refresh();
  };
}
