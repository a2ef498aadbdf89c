// Asking the service.

const REST_FACTOR = 20;

export async function get(path, query = {}) {
  const token = sessionStorage.getItem("ohm-token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  const response = await fetch(`${path}?${new URLSearchParams(given)}`, { headers, cache: "no-store" });
  if (response.status === 429) {
    // The token is past its rate, so the page only follows more slowly.
    await new Promise((wake) => setTimeout(wake, 1000 * (Number(response.headers.get("Retry-After")) || 1)));
    return get(path, query);
  }
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.detail), { status: response.status });
  return body;
}

export function useToken(token) {
  // A header cannot hold other characters, and a mistyped token must still get its 401.
  sessionStorage.setItem("ohm-token", token.trim().replace(/[^!-~]/g, "?"));
}

// For what costs the service a scan. It is asked again only when `version` has changed, and then
// only after a rest that keeps it to a small share of the service's time.
export function sparingly() {
  let latest = { subject: null };
  return async (subject, version, ask, draw) => {
    const isSame = latest.subject === subject;
    if (isSame && (latest.version === version || performance.now() < latest.restsUntil)) return;
    const own = (latest = { subject, version, restsUntil: Infinity });
    const start = performance.now();
    if (!isSame) draw(null);
    const answer = await ask().catch((error) => ({ error }));
    own.restsUntil = performance.now() + REST_FACTOR * (performance.now() - start);
    if (answer.error && !(answer.error.status < 500)) own.version = null;
    if (own === latest) draw(answer);
  };
}
