"""A solver for math trades that shares nothing with the importer or the mechanisms.

Every list, a dummy's too, receives from exactly one list and sends to exactly one.
"""

import re

import numpy as np
from scipy.optimize import linear_sum_assignment

FORBIDDEN = 10**6


class MathTrade:
    def __init__(self, text):
        head, _, body = text.upper().rpartition("!END-OFFICIAL-NAMES")
        official = set(re.findall(r"^(\S+) ==>", head, re.M))
        self.users, written = {}, {}
        for user, name, wants in re.findall(r"^\((.+?)\)\s*(\S+)\s*:(.*)", body, re.M):
            key = self._key(user, name)
            if key not in written and (name in official or not official or name[0] == "%"):
                self.users[key] = user
                written[key] = [self._key(user, want) for want in wants.replace(";", " ").split()]
        self.wants = {
            key: [
                want
                for want in wants
                if want in written and (want[0] == "%" or self.users[want] != self.users[key])
            ]
            for key, wants in written.items()
        }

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


def _least_cost(receivers, senders, wants, costly_to_keep):
    column = {key: number for number, key in enumerate(senders)}
    costs = np.full((len(receivers), len(senders)), FORBIDDEN)
    for row, key in enumerate(receivers):
        costs[row, [column[want] for want in wants[key] if want in column]] = 0
        if key in column:
            costs[row, column[key]] = key in costly_to_keep
    return int(costs[linear_sum_assignment(costs)].sum())
