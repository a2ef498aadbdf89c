// Names come from strangers, so they go into the page only as text nodes.
import { agentUrl } from "./places.js";

export const $ = (id) => document.getElementById(id);
export const count = (number) => number.toLocaleString("en");
export const counted = (number, one, many) => `${count(number)} ${number === 1 ? one : many}`;
export const share = (part, whole) => `${count(part)} (${Math.round((100 * part) / (whole || 1))}%)`;
export const time = (text) => text?.slice(0, 19).replace("T", " ") ?? "";
export const timeCell = (text) => ({ text: time(text), style: "whole" });
const drawn = new Map();

export function agentLink(market, { agent, person }) {
  return { text: person && person !== agent ? `${agent} (${person})` : agent, url: agentUrl(market, agent) };
}

export function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

// Redrawing what has not changed would drop the reader's selection and focus.
export function changed(id, data) {
  const text = JSON.stringify(data);
  return drawn.get(id) !== text && drawn.set(id, text);
}

export function setText(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

// The service has escaped every name in a drawing.
export function setDrawing(id, html, whenEmpty) {
  if (!changed(id, [html, whenEmpty])) return;
  if (html) $(id).innerHTML = html;
  else $(id).replaceChildren(element("p", whenEmpty, { className: "quiet" }));
}

// A cell is a line or a list of lines. A line is text, {text, url, style}, or {parts} of those.
export function fill(id, titles, rows, whenEmpty = "") {
  if (!changed(id, [titles, rows, whenEmpty])) return;
  const header = element("tr", "", { className: rows.length ? "titles" : "" });
  header.append(...(rows.length ? titles : [whenEmpty]).filter(Boolean).map((title) => element("th", title)));
  const lines = rows.map((cells) => {
    const row = element("tr");
    row.append(...cells.map((cell, column) => cellOf(cell, titles[column] ?? "")));
    return row;
  });
  $(id).replaceChildren(...(header.children.length ? [header] : []), ...lines);
}

function cellOf(content, title) {
  const lines = [content].flat().map((line) => (typeof line === "object" ? line : { text: `${line}` }));
  const isBlank = !lines.some((line) => line.text || line.parts);
  const cell = element("td", "", { className: isBlank ? "blank" : (lines[0].style ?? "") });
  cell.dataset.title = title;
  for (const line of lines) cell.appendChild(element("div")).append(...(line.parts ?? [line]).map(inline));
  return cell;
}

function inline(part) {
  if (typeof part === "string") return part;
  return part.url ? element("a", part.text, { href: part.url }) : element("bdi", part.text, { className: part.style ?? "" });
}
