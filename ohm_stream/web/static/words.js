// Numbers, names and times, as the reader would have them.
import { link, name } from "./drawing.js";
import { urlOf } from "./places.js";

export const ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;
export const NOTHING = "(nothing)";
const UNITS = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1]];
const HOUR_MS = 3_600_000;
const OFFSET = new Intl.DateTimeFormat("en-GB", { timeZoneName: "shortOffset" });
const DAY = new Intl.DateTimeFormat("en-GB", { weekday: "short", day: "numeric", month: "short", year: "numeric" });

export const count = (number) => number.toLocaleString("en");
export const counted = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;
export const share = (part, whole) => (whole ? `${count(part)} of ${count(whole)} (${Math.round((100 * part) / whole)}%)` : "0");

export const itemName = (item) => (item === NOTHING ? "nothing" : item);

// An offer's id means nothing to a reader, so its person stands for it where it has one.
export function who(market, agent, person) {
  return person ? link(person, urlOf(market, "person", person)) : link(agent, urlOf(market, "agent", agent));
}

// Where the name beside it leads to a person, the item leads to the listing.
export function brought(market, { agent, person }, item) {
  return person ? link(itemName(item), urlOf(market, "agent", agent)) : name(itemName(item));
}

export const proposalLink = (market, number, text = `proposal ${number}`) => link(text, urlOf(market, "proposal", number));

const two = (number) => `${number}`.padStart(2, "0");
const minuteOf = (at) => `${two(at.getHours())}:${two(at.getMinutes())}`;

// When the clocks go back, an hour comes twice.
function offsetIfInDoubt(at) {
  const [before, after] = [-HOUR_MS, HOUR_MS].map((ms) => new Date(at.getTime() + ms).getTimezoneOffset());
  return before < after ? ` ${OFFSET.formatToParts(at).at(-1).value}` : "";
}

export function time(moment) {
  if (!moment) return "";
  const at = new Date(moment);
  return `${at.getFullYear()}-${two(at.getMonth() + 1)}-${two(at.getDate())} ${minuteOf(at)}:${two(at.getSeconds())}${offsetIfInDoubt(at)}`;
}

// A name, or a start and an end.
export function slot(given) {
  if (typeof given === "string") return given;
  const [start, end] = given.map((each) => new Date(each));
  const endDay = DAY.format(end) === DAY.format(start) ? "" : `${DAY.format(end)}, `;
  return `${DAY.format(start)}, ${minuteOf(start)}${offsetIfInDoubt(start)} to ${endDay}${minuteOf(end)}${offsetIfInDoubt(end)}`;
}

// In its two largest units, and never more than it is.
export function duration(ms) {
  const seconds = Math.floor(ms / 1000);
  const first = UNITS.findIndex(([, size]) => seconds >= size);
  if (first < 0) return "0 s";
  const [[unit, size], [smaller, smallerSize] = []] = UNITS.slice(first);
  const rest = smaller ? Math.floor((seconds % size) / smallerSize) : 0;
  return `${count(Math.floor(seconds / size))} ${unit}${rest ? ` ${rest} ${smaller}` : ""}`;
}
