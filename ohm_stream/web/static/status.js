// Says whether what is on show is live, and what is wrong with the service.
import { $, beside, element, put } from "./drawing.js";
import { inWords, isRefusal } from "./service.js";
import { time } from "./words.js";

// An answer is overdue after the first. The second is for a page that has been asleep.
const [OVERDUE_MS, OLDEST_MS] = [3000, 10_000];
let askedAt = null;
let answeredAt = null;
let last = { alerts: [] };

export const noteAsking = () => (askedAt ??= Date.now());

export function noteOutcome(alerts, error) {
  if (!error || isRefusal(error)) answeredAt = Date.now();
  [askedAt, last] = [null, { alerts, error }];
  drawStatus();
}

export function drawStatus() {
  const { alerts, error } = last;
  const failure = error && !isRefusal(error) ? error : null;
  const isLate = (askedAt && Date.now() - askedAt > OVERDUE_MS) || (answeredAt && Date.now() - answeredAt > OLDEST_MS);
  const shown = failure || isLate ? [outage(failure)] : alerts;
  const trouble = shown.find((alert) => alert.status)?.status ?? (error?.status === 401 ? "needs a token" : "");
  put("status", trouble || (answeredAt ? "live" : "connecting"));
  $("status").className = trouble ? "bad" : answeredAt ? "good" : "";
  put("alerts", shown.map(({ text, since }) => element("p", since ? `${text} The oldest has waited since ${time(since)}.` : text)));
  document.body.classList.toggle("out-of-date", Boolean(failure || isLate));
}

function outage(failure) {
  const age = answeredAt ? `This page is out of date: its last update was at ${time(answeredAt)}. ` : "";
  const cause = failure ? inWords(failure).replace(/: try again\.$/, ".") : "The service has not answered yet.";
  return { status: failure?.code ? "unavailable" : "no answer", text: `${age}${cause} The page keeps trying.` };
}

// For a part that is renewed more slowly than its market changes.
export function drawAge(id, asOf) {
  put(beside($(id).closest("section").querySelector("h2"), "age"), asOf ? `This part is as of ${time(asOf)}. The market has changed since.` : "");
}
