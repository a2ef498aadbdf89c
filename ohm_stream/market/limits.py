"""A limit on everything. Raising one is safe; lowering one could refuse a stored journal."""

NAME_CHARS = 256
RANKING_ENTRIES = 10_000
TAGS = 64
GROUPS = 2000  # that one event defines
GROUP_ENTRIES = 200_000  # of all those groups
GROUP_DEPTH = 100
PRIORITY = 10**18  # above or below 0
SLOTS = 500  # of one item
BOOKED = 20_000  # one person's bookings and their slots
BOOKED_IN_ALL = 5_000_000  # the same, in one market
LONGEST_WITH_CALENDARS = 4  # beyond it, one listing a person makes the search too slow
BUNDLE = 100  # listings
PARTS = 10_000  # of one round's takes
META_BYTES = 16 * 1024
META_DEPTH = 32
SHADOWS = 16
WINDOWS = 10_000
AGENTS_PRESENT = 250_000  # and vacancies
ENTRIES_PRESENT = 20_000_000  # of all the rankings and groups in one market
OPEN_MARKETS = 100_000
MESSAGE_BYTES = 1024 * 1024
MESSAGE_EVENTS = 10_000
LOG_EVENT_BYTES = 16 * 1024 * 1024
FUTURE_S = 60
