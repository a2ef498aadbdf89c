// When to ask again for what is costly.

// An answer is followed by a rest of so many times its length.
const REST_FACTOR = 20;
const [LEAST_REST_MS, LONGEST_REST_MS, RETRY_MS, BEHIND_MS] = [300, 120_000, 2000, 5000];

// It says "stale" when all must be asked for again, and "answer" when there is more to draw.
export const updates = new EventTarget();
export let generation = 0;
let roundTripMs = 0;

// The time that an answer spends on its way costs the service nothing.
export const noteRoundTrip = (ms) => (roundTripMs = ms);

export function askAgain() {
  generation++;
  updates.dispatchEvent(new Event("stale"));
}

// For what costs the service a scan. It gives what it has of `subject`, and asks for more at once
// if `query` has changed. A new `version` waits for a rest, which keeps the service's share small.
export function sparingly() {
  let own = {};

  async function renew(part, query, version, ask) {
    const start = Date.now();
    part.isAsking = true;
    const outcome = await ask().then((answer) => ({ answer, error: null, version }), (error) => ({ answer: null, error, version: null }));
    // One slow answer says little: the service may have stood still, or had to copy the market.
    const tookMs = Math.max(0, Date.now() - start - roundTripMs);
    const restMs = Math.min(REST_FACTOR * Math.min(tookMs, part.tookMs ?? 0), LONGEST_REST_MS);
    const restsUntil = Date.now() + Math.max(outcome.error ? RETRY_MS : LEAST_REST_MS, restMs);
    Object.assign(part, outcome, { query, tookMs, restsUntil, trueAt: start, isAsking: false });
    updates.dispatchEvent(new Event("answer"));
  }

  return (subject, given, version, ask) => {
    if (own.subject !== subject) own = { subject };
    const [query, now] = [JSON.stringify([given, generation]), Date.now()];
    if (own.query === query && own.version === version) own.trueAt = now;
    else if (!own.isAsking && (own.query !== query || now >= own.restsUntil)) renew(own, query, version, ask);
    const asOf = own.answer && now - own.trueAt > BEHIND_MS ? own.trueAt : null;
    return { answer: own.answer, error: own.error, isForQuery: own.query === query, asOf };
  };
}
