// Tables, and the buttons that turn their pages.
import { $, beside, element, put, styled } from "./drawing.js";
import { currentPlace, urlWith } from "./places.js";

const BY_NUMBER = ["First", "Previous", "Next", "Last"];
export const BY_TIME = ["Newest", "Newer", "Older", "Oldest"];

// A cell is one line, or one of these.
export const prose = (...lines) => ({ style: "prose", lines });
export const whole = (...lines) => ({ style: "whole", lines });

// `columns` gives each title a function from a row to its cell. One with nothing to say is left out.
export function putTable(id, rows, columns, { keyOf = () => "", whenEmpty = "" } = {}) {
  const made = Object.entries(columns).map(([title, cellOf]) => ({ title, cells: cellOf ? rows.map((row) => cell(cellOf(row), title)) : [] }));
  const shown = made.filter(({ cells }) => cells.some((each) => each.hasChildNodes()));
  const titles = element("tr", shown.map(({ title }) => element("th", title, { scope: "col" })), { class: "titles" });
  const lines = rows.map((row, place) => element("tr", shown.map(({ cells }) => cells[place]), { "data-key": `row ${keyOf(row)}` }));
  const none = whenEmpty && element("tr", element("td", whenEmpty), { class: "none" });
  put(id, rows.length ? [titles, ...lines] : none);
}

function cell(content, title) {
  const { style, lines } = content?.lines ? content : { lines: [content] };
  const filled = lines.filter((line) => line || line === 0);
  return element("td", filled.map((line) => element("div", line)), { class: filled.length ? style : "blank", "data-title": title });
}

// The table's id is also the name under which the URL has its page.
export function putPage(id, page, columns, { labels = BY_NUMBER, ...options } = {}) {
  putTable(id, page?.rows ?? [], columns, options);
  const buttons = labels.map((label, place) => {
    const value = page?.turns[place] ?? null;
    // A disabled button would drop the keyboard's focus.
    const state = value === null ? { "aria-disabled": "true" } : { "data-url": urlWith(currentPlace(), { [id]: value }) };
    return element("button", label, { "data-key": label, ...state });
  });
  const hasPages = page?.turns.some((value) => value !== null);
  put(beside($(id).parentElement, "paging"), hasPages ? [...buttons, styled("quiet", page.rows.length ? page.shown : "")] : []);
}

export function startTables() {
  for (const table of document.querySelectorAll("table")) {
    table.insertAdjacentElement("beforebegin", element("div", [], { class: "scrolls" })).append(table);
  }
  document.addEventListener("click", ({ target }) => {
    const url = target.closest("button")?.dataset.url;
    if (url) location.hash = url;
  });
}
