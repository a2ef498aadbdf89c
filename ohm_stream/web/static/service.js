// Asking the service.
import { time } from "./words.js";

const PATIENCE_MS = 20_000;
let clockOffsetMs = 0;

// The reader's own clock may be wrong. The header has only whole seconds.
export const serviceNow = () => Date.now() + clockOffsetMs;

// An error has a `code` only if the service itself has given it.
export async function ask(path, { query = {}, token, body, signal, patienceMs = PATIENCE_MS } = {}) {
  const given = new URLSearchParams(Object.entries(query).filter(([, value]) => value !== undefined));
  const headers = { ...(token && { Authorization: `Bearer ${token}` }), ...(body && { "Content-Type": "application/json" }) };
  const request = { method: body ? "POST" : "GET", body: body && JSON.stringify(body), headers, cache: "no-store" };
  const limit = AbortSignal.any([AbortSignal.timeout(patienceMs), ...(signal ? [signal] : [])]);
  for (;;) {
    const response = await fetch(`${path}?${given}`, { ...request, signal: limit }).catch(() => {
      throw new Error("the service does not answer");
    });
    if (response.status !== 429) return read(response);
    // The token is past its rate, and nothing has changed, so the page only goes more slowly.
    const waitMs = 1000 * (Number(response.headers.get("Retry-After")) || 1);
    await new Promise((wake) => setTimeout(wake, Math.min(waitMs, patienceMs)));
  }
}

async function read(response) {
  const { status } = response;
  const answer = await response.json().catch(() => null);
  if (!answer || !(response.ok || (answer.code && answer.detail))) {
    throw new Error(`something between this page and the service has answered in its place, with status ${status}`);
  }
  if (!response.ok) throw Object.assign(new Error(answer.detail), { status, code: answer.code });
  const offsetMs = Date.parse(response.headers.get("Date")) + 500 - Date.now();
  if (Math.abs(offsetMs - clockOffsetMs) > 2000) clockOffsetMs = offsetMs;
  return answer;
}

export const isRefusal = (error) => Boolean(error?.code) && error.status < 500;

// A time in quotes is someone's name.
export function inWords({ message }) {
  const text = message.replace(/(?<= )\d{4}-\d\d-\d\dT[\d:.]+Z/g, (moment) => time(moment));
  return `${text[0].toUpperCase()}${text.slice(1)}.`;
}
