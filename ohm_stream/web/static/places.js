// The page's URLs: #, #MARKET, #MARKET/agents/AGENT and #MARKET/vacancies/ITEM.

export const marketUrl = (market) => `#${market}`;
export const agentUrl = (market, agent) => `#${market}/agents/${encodeURIComponent(agent)}`;
export const vacancyUrl = (market, item) => `#${market}/vacancies/${encodeURIComponent(item)}`;

export function currentPlace() {
  const [market, kind, ...rest] = location.hash.slice(1).split("/");
  const name = decoded(rest.join("/")) || undefined;
  return {
    market: decoded(market) || undefined,
    agent: kind === "agents" ? name : undefined,
    vacancy: kind === "vacancies" ? name : undefined,
  };
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text; // someone has typed a bare %
  }
}
