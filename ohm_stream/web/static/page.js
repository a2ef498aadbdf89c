// Names come from strangers, so they go into the page only as text nodes.
const REFRESH_MS = 700;
const MARKETS_SHOWN = 40;
const $ = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");
const counted = (number, one, many) => `${count(number)} ${number === 1 ? one : many}`;
const time = (text) => text?.slice(0, 19).replace("T", " ") ?? "";
const who = ({ agent, person }) => (person && person !== agent ? `${agent} (${person})` : agent);
const oneLine = (text) => text.replace(/\s/g, " ");
const drawn = new Map();
let market = null;
let presentAfter = 0;
let lastPresent = 0;
let round = 0;

function element(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

// Redrawing what has not changed would drop the reader's selection and focus.
function changed(id, data) {
  const text = JSON.stringify(data);
  return drawn.get(id) !== text && drawn.set(id, text);
}

// A cell is text, or [text, class].
function fill(id, header, rows, whenEmpty) {
  if (!changed(id, [header, rows])) return;
  const line = (tag, cells) => {
    const row = element("tr");
    for (const cell of cells) {
      const [text, className = ""] = [].concat(cell);
      row.append(element(tag, text, { className, title: text }));
    }
    return row;
  };
  const lines = [line("th", header), ...rows.map((cells) => line("td", cells))];
  $(id).replaceChildren(...(rows.length ? lines : [line("th", [whenEmpty])]));
}

async function get(path) {
  const token = sessionStorage.getItem("ohm-token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { headers, cache: "no-store" });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.detail), { status: response.status });
  return body;
}

function drawMarkets(markets) {
  const names = markets.map((each) => each.market);
  if (!changed("markets", [names, market])) return;
  const link = (name) =>
    element("a", name, { href: `#${name}`, ariaCurrent: name === market ? "page" : null });
  $("markets").replaceChildren(...names.slice(0, MARKETS_SHOWN).map(link));
  if (names.length > MARKETS_SHOWN) $("markets").append("and more");
}

function drawSummary(summary) {
  $("name").textContent = summary.market;
  $("facts").textContent = [
    summary.cause ? `stopped: ${summary.cause}` : summary.status,
    `${count(summary.present)} present`,
    ...(summary.settle ? [counted(summary.vacancies, "vacancy", "vacancies")] : []),
    `${count(summary.departures)} decided`,
    ...(summary.settle ? [`settles ${summary.settle}`] : []),
    `${summary.clock} clock at ${time(summary.time)} UTC`,
  ].join(" · ");
  const share = (part) => `${count(part)} (${Math.round((100 * part) / (summary.departures || 1))}%)`;
  if (summary.settle) {
    const [[name, outcome]] = Object.entries(summary.outcomes);
    const longest = summary.mechanism.longest ? `, at most ${summary.mechanism.longest} in a swap` : "";
    const shares = [outcome.traded, outcome.first_choice, outcome.withdrawn].map(share);
    const header = ["Mechanism", "Swaps", "Traded", "First choice", "Withdrew"];
    return fill("outcomes", header, [[name + longest, count(outcome.swaps), ...shares]]);
  }
  const rows = Object.entries(summary.outcomes).map(([name, outcome], place) => [
    name,
    place ? ["shadow", "quiet"] : "binding",
    share(outcome.traded),
    share(outcome.first_choice),
    [share(outcome.unlisted), outcome.unlisted ? "bad" : ""],
  ]);
  fill("outcomes", ["Mechanism", "Role", "Traded", "First choice", "Took an unlisted item"], rows);
}

function taken(d) {
  if (d.owner === d.agent) return [d.withdrawn ? "withdrew" : "keeps own", "quiet"];
  const vacant = d.owner === null ? "vacancy, " : "";
  return d.rank ? [`${d.item} (${vacant}#${d.rank})`, "good"] : [`${d.item} (unlisted)`, "bad"];
}

// A swap is one row, with a line for each of its agents that is among the latest.
function drawSwaps(decisions) {
  const swaps = new Map();
  for (const d of decisions) swaps.set(d.swap ?? d.seq, [...(swaps.get(d.swap ?? d.seq) ?? []), d]);
  const rows = [...swaps].reverse().map(([first, parts]) => {
    const size = parts[0].swap_size ?? 1;
    const unseen = size > parts.length ? [`${count(size - parts.length)} more`] : [];
    const lines = (cell, above = "") => [...unseen.map(() => above), ...parts.map(cell)].map(oneLine).join("\n");
    return [
      size > 1 ? `${first}–${first + size - 1}` : first,
      parts[0].swap ? `swap of ${count(size)}` : ["alone", "quiet"],
      [lines(who, unseen[0]), "lines"],
      [lines((d) => d.offered + (d.freed ? " (now vacant)" : "")), "lines"],
      [lines((d) => taken(d)[0]), `lines ${taken(parts[0])[1]}`],
    ];
  });
  fill("decisions", ["No.", "Left", "Agent", "Brought", "Takes"], rows, "Nobody has left yet.");
}

function drawDecisions(decisions, mechanisms) {
  const rows = decisions
    .filter((d) => d.binding)
    .reverse()
    .map((d) => [d.seq, d.agent, d.offered, ...decisions.filter((e) => e.seq === d.seq).map(taken)]);
  const [binding, ...shadows] = mechanisms;
  const header = ["No.", "Agent", "Brought", `Takes (${binding})`, ...shadows];
  fill("decisions", header, rows, "Nobody has left yet.");
}

function drawMarket({ summary, present, decisions, rejections, timeline }) {
  drawSummary(summary);
  if (summary.settle) drawSwaps(decisions);
  else drawDecisions(decisions, Object.keys(summary.outcomes));
  const here = present.map((a) => [a.number, who(a), a.item, time(a.arrived_at), time(a.departs_at)]);
  fill("present", ["No.", "Agent", "Brings", "Arrived", "Leaves by"], here, "Nobody more.");
  lastPresent = present.at(-1)?.number ?? presentAfter;
  $("first").disabled = !presentAfter;
  $("next").disabled = !present.length || present.length === summary.present;
  const refused = rejections.map((r) => [time(r.at).slice(11), [r.code, "bad"], r.message]);
  fill("rejections", ["At", "Code", "Message"], refused, "None since the service started.");
  // The service has escaped every name in the drawing.
  if (changed("timeline", timeline)) $("timeline").innerHTML = timeline;
}

async function refresh() {
  const own = ++round;
  try {
    // `after` is exclusive, so ask from just before the name: "~" sorts after all its characters.
    const from = $("from-market").value.trim();
    const after = from && from.slice(0, -1) + String.fromCharCode(from.at(-1).charCodeAt() - 1) + "~";
    const { markets } = await get(`markets?limit=${MARKETS_SHOWN + 1}&after=${encodeURIComponent(after)}`);
    market = location.hash.slice(1) || market || markets[0]?.market;
    drawMarkets(markets);
    $("login").hidden = true;
    $("app").hidden = false;
    $("nothing").hidden = Boolean(market);
    const overview = market && (await get(`page/markets/${encodeURIComponent(market)}?after=${presentAfter}`));
    if (own !== round) return;
    if (overview) drawMarket(overview);
    $("market").hidden = !overview;
    Object.assign($("status"), { textContent: "live", className: "good" });
  } catch (error) {
    if (error.status === 404 || error.status === 410) $("market").hidden = true;
    if (error.status === 401) [$("login").hidden, $("app").hidden] = [false, true];
    const cause = error.status === 401 ? "needs a valid token" : error.message;
    Object.assign($("status"), { textContent: error.status ? cause : "no answer: retrying", className: "bad" });
  }
  setTimeout(() => own === round && refresh(), REFRESH_MS);
}

function showPresentAfter(number) {
  presentAfter = number;
  refresh();
}

$("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("ohm-token", encodeNonAscii(event.target.token.value.trim()));
  refresh();
};

// A header cannot hold other characters, and a mistyped token must still get its 401.
function encodeNonAscii(token) {
  return token.replace(/[^!-~]/g, "?");
}

$("find").onsubmit = async (event) => {
  event.preventDefault();
  try {
    const name = encodeURIComponent(event.target.agent.value);
    const { agent, item, arrived_at, decision } = await get(`markets/${market}/agents/${name}`);
    const fate = decision ? `left with ${decision.item} at ${time(decision.at)}` : "is present";
    $("found").textContent = `${agent} brought ${item} at ${time(arrived_at)}, and ${fate}.`;
  } catch (error) {
    $("found").textContent = error.message;
  }
};
$("first").onclick = () => showPresentAfter(0);
$("next").onclick = () => showPresentAfter(lastPresent);
$("from-market").oninput = refresh;
window.onhashchange = () => {
  $("found").textContent = "";
  showPresentAfter(0);
};
refresh();
