// Where the reader is on the page, after she has followed a link, turned a page or gone back.
import { $, focusOn } from "./drawing.js";

// Some parts come after the first drawing, and move what is below them.
const SETTLING_MS = 1500;
let arrival = null;
let saving = null;

const sectionOf = (table) => document.querySelector(`table[id="${CSS.escape(table)}"]`)?.closest("section");

export function noteMove(from, to) {
  const turned = Object.keys({ ...from?.query, ...to.query }).filter((id) => from?.query[id] !== to.query[id]).map(sectionOf).find(Boolean);
  if (from?.path !== to.path) {
    const section = Object.keys(to.query).map(sectionOf).find(Boolean);
    arrival = { y: history.state?.y, section, view: from && to.view };
  } else if (turned) {
    arrival = null;
    const { top } = turned.getBoundingClientRect();
    if (top < 0 || top > innerHeight / 2) turned.scrollIntoView();
  }
}

// Call this after each drawing of the place that she has come to.
export function settle() {
  if (arrival?.until && (Date.now() > arrival.until || scrollY !== arrival.reached)) arrival = null;
  if (!arrival) return;
  if (arrival.y === undefined && arrival.section) arrival.section.scrollIntoView();
  else scrollTo(0, arrival.y ?? 0);
  // The link that had the focus has gone.
  if (!arrival.until && arrival.view && !$("find").contains(document.activeElement)) focusOn($(arrival.view).querySelector("h2"));
  arrival = { ...arrival, reached: scrollY, until: arrival.until ?? Date.now() + SETTLING_MS };
}

function save() {
  clearTimeout(saving);
  if (!arrival || arrival.until) history.replaceState({ y: scrollY }, "");
}

export function startScrolling() {
  history.scrollRestoration = "manual";
  addEventListener("click", save, { capture: true });
  addEventListener("scroll", () => {
    clearTimeout(saving);
    saving = setTimeout(save, 400);
  });
}
