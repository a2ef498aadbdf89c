// One person: her open proposals, listings, bookings and swaps.
import { howItCame, inSwap } from "./decisions.js";
import { link, name, put, showSection } from "./drawing.js";
import { urlOf } from "./places.js";
import { drawOpenProposals } from "./proposals.js";
import { BY_TIME, prose, putPage, whole } from "./tables.js";
import { counted, itemName, proposalLink, slot, time } from "./words.js";

export const personView = { route: "/person", tables: ["pending", "listings", "bookings", "swaps"], draw };

function draw({ person, pending, listings, bookings, swaps }, state) {
  const { market, calendars, forgotten_before } = state.summary;
  put("person-name", name(person));
  const facts = [`${counted(listings.total, "listing")} on offer`, calendars && counted(bookings.total, "booking"), counted(swaps.total, "decision")];
  const isKnown = listings.total + bookings.total + swaps.total > 0;
  const whenUnknown = `This market has nothing under that name${forgotten_before ? ", or has forgotten it" : ""}. Check the spelling.`;
  put("person-facts", isKnown ? facts.filter(Boolean).join(" · ") : whenUnknown);
  if (showSection("pending", pending.total)) drawOpenProposals("pending", pending, state);
  drawListings(listings, market);
  if (showSection("bookings", calendars)) {
    const columns = { Item: ({ item }) => name(item), When: ({ slots }) => slots.length > 0 && prose(name(slots.map(slot).join("; "))) };
    putPage("bookings", bookings, columns, { keyOf: ({ item }) => item, whenEmpty: "Nothing is booked." });
  }
  const columns = {
    At: (d) => whole(time(d.at)),
    How: (d) => whole(...howItCame(market, d), link("details", urlOf(market, "agent", d.agent))),
    Decision: (d) => prose(inSwap(market, d)),
  };
  putPage("swaps", swaps, columns, { labels: BY_TIME, keyOf: (d) => d.seq, whenEmpty: "There is none." });
}

function drawListings(page, market) {
  const columns = {
    Brings: ({ agent, item }) => link(itemName(item), urlOf(market, "agent", agent)),
    Listing: ({ agent }) => name(agent),
    Arrived: (stay) => whole(time(stay.arrived_at)),
    "Leaves by": (stay) => whole(time(stay.departs_at)),
    "Held for": (stay) => stay.proposal && proposalLink(market, stay.proposal),
  };
  putPage("listings", page, columns, { keyOf: (stay) => stay.agent, whenEmpty: "Nothing is on offer." });
}
