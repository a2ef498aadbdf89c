"""A solver for math trades that shares nothing with the importer or the mechanisms.

Every list, a dummy's too, receives from exactly one list and sends to exactly one.
"""

import random
import re
from itertools import accumulate

import numpy as np
from scipy.optimize import linear_sum_assignment

FORBIDDEN = 10**6
_NO_TRADE = 10**9


class MathTrade:
    def __init__(self, text):
        head, _, body = text.upper().rpartition("!END-OFFICIAL-NAMES")
        self._official = official = set(re.findall(r"^(\S+) ==>", head, re.M))
        self.users, self._written = {}, {}
        for user, name, wants in re.findall(r"^\((.+?)\)\s*(\S+)\s*:(.*)", body, re.M):
            key = self._key(user, name)
            if key not in self.users and (name in official or not official or name[0] == "%"):
                self.users[key] = user
                self._written[key] = wants.replace(";", " ; ").split()
        self.wants = {key: self._ranks(key, 1, 9) for key in self.users}

    def _ranks(self, key, small_step, big_step):
        ranks, rank, user = {}, 1, self.users[key]
        for word in self._written[key]:
            name, _, priority = word.partition("=")
            want, rank = self._key(user, name), int(priority or rank)
            if word == ";":
                rank += big_step
            elif want not in self.users:
                rank += small_step * (want in self._official)
            elif want != key and want not in ranks and (want[0] == "%" or self.users[want] != user):
                ranks[want] = rank
                rank += small_step
        return ranks

    def costs(self, scheme, small_step=1, big_step=9):
        """Of each list's wants."""
        costs = {}
        for key in self.users:
            ranks = self._ranks(key, small_step, big_step)
            costs[key] = {
                want: (key[0] != "%") * _cost(scheme, rank, len(ranks))
                for want, rank in ranks.items()
            }
        return costs

    def least_cost(self, costs):
        """Among the ways to make the most trades."""
        column = {key: number for number, key in enumerate(costs)}
        table = np.full((len(costs), len(costs)), np.inf)
        for key, row in column.items():
            table[row, [column[want] for want in costs[key]]] = list(costs[key].values())
            table[row, row] = _NO_TRADE * (key[0] != "%")
        return int(table[linear_sum_assignment(table)].sum()) % _NO_TRADE

    def outcomes(self, costs):
        """The trades, total cost and users trading of every way to trade, for a few lists."""
        keys = list(costs)
        states = {(frozenset(), 0, frozenset(), 0)}  # what is taken, and the three figures
        for key in keys:
            user, is_item = {self.users[key]}, key[0] != "%"
            states = {
                (taken | {want}, trades + moves, users | user if moves else users, total + cost)
                for taken, trades, users, total in states
                for want, cost in [(key, 0), *costs[key].items()]
                if want not in taken
                for moves in [is_item and want != key]
            }
        return {(trades, total, len(users)) for _, trades, users, total in states}

    @staticmethod
    def _key(user, name):
        return f"{name} {user}" if name[0] == "%" else name

    def most_trades(self):
        items = [key for key in self.wants if key[0] != "%"]
        return len(items) - _least_cost(list(self.wants), list(self.wants), self.wants, items)

    def allows(self, taken):
        """Whether each user's items can reach what they got, using no dummy twice."""
        taken = {item.upper(): got.upper() for item, got in taken.items()}
        if sorted(taken) != sorted(taken.values()):
            return False
        for user in {self.users[item] for item in taken}:
            dummies = [key for key, own in self.users.items() if own == user and key[0] == "%"]
            given = [item for item in taken if self.users[item] == user]
            got = [taken[item] for item in given]
            if _least_cost(given + dummies, got + dummies, self.wants, []) >= FORBIDDEN:
                return False
        return all(taken[item] in self._reach(item) for item in taken)

    def _reach(self, key):
        reached = list(self.wants[key])
        for want in reached:
            if want[0] == "%":
                reached += set(self.wants[want]).difference(reached)
        return reached


def _cost(scheme, rank, wants):
    if scheme == "TRIANGLE":
        return sum(range(rank + 1))
    if scheme == "SCALED":
        return 1 + int((rank - 1) * 2520 / wants)
    return {"SQUARE": rank**2, None: 1}.get(scheme, rank)


def _least_cost(receivers, senders, wants, costly_to_keep):
    column = {key: number for number, key in enumerate(senders)}
    costs = np.full((len(receivers), len(senders)), FORBIDDEN)
    for row, key in enumerate(receivers):
        costs[row, [column[want] for want in wants[key] if want in column]] = 0
        if key in column:
            costs[row, column[key]] = key in costly_to_keep
    return int(costs[linear_sum_assignment(costs)].sum())


def totals_of(report):
    """The first number of each line that ends a report of trade loops."""
    return {name: int(n) for name, n in re.findall(r"^(\w[\w ]+?) *= (\d+)", report, re.M)}


def realistic_trade(seed, items=3000, copies=1, options=""):
    """Shaped like the large real ones, with a hundred wants an item. About a fifth can trade.

    A few games are wanted by many. A user has one list of wishes, and for each of her items takes
    those that are worth enough, with a dummy for each game that several people offer. In each of
    the `copies`, one want in twenty is for an item of another copy.
    """
    rng, users = random.Random(seed), items * 2 // 15
    worths = [rng.gauss(0, 1) for _ in range(2 * items)]
    games = rng.choices(range(len(worths)), [rng.lognormvariate(0, 0.8) for _ in worths], k=items)
    owners = rng.choices(range(users), [rng.lognormvariate(0, 0.9) for _ in range(users)], k=items)
    offers, owned = {}, {}
    for item, (game, owner) in enumerate(zip(games, owners, strict=True)):
        offers.setdefault(game, []).append(item)
        owned.setdefault(owner, []).append(item)
    appeal = list(accumulate(2.718 ** (worths[g] + rng.gauss(0, 0.7)) for g in offers))
    lists = []
    for user, hers in owned.items():
        drawn = rng.choices([*offers], cum_weights=appeal, k=int(rng.lognormvariate(4.95, 0.9)))
        theirs = {game: [x for x in offers[game] if owners[x] != user] for game in drawn}
        values = {game: worths[game] + rng.gauss(0, 0.5) for game in theirs if theirs[game]}
        wishes, margin = sorted(values, key=values.get, reverse=True), rng.gauss(0.92, 0.3)
        is_careful = len(hers) > 1 and rng.random() < 0.3
        guarded = [game for game in wishes if is_careful and len(theirs[game]) > 1]
        entries = {game: theirs[game] for game in wishes} | {g: [f"%G{g}"] for g in guarded}
        for item in hers:
            enough = (game for game in wishes if values[game] > worths[games[item]] + margin)
            lists.append((user, item, [entry for game in enough for entry in entries[game]]))
        lists += [(user, f"%G{game}", theirs[game]) for game in guarded]
    lines = [f"#! ALLOW-DUMMIES REQUIRE-COLONS REQUIRE-USERNAMES METRIC=Users-Trading {options}"]
    names = [[f"{10_000_000 + c * items + item}" for item in range(items)] for c in range(copies)]
    lines.append("!BEGIN-OFFICIAL-NAMES")
    lines += [f'{name} ==> "Game {g}"' for own in names for name, g in zip(own, games, strict=True)]
    lines.append("!END-OFFICIAL-NAMES")
    for copy in range(copies):
        for user, head, wants in lists:
            places = [
                copy,
                *(rng.randrange(copies) if rng.random() < 0.05 else copy for _ in wants),
            ]
            first, *rest = (
                each if isinstance(each, str) else names[place][each]
                for each, place in zip([head, *wants], places, strict=True)
            )
            lines.append(f"(trader {copy * users + user}) {first} : {' '.join(rest)}")
    return "\n".join([*lines, ""])
