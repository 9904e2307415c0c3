"""A bounded table of affine pieces: the cuts of an outer linearization, or the columns of an inner one.

A new piece takes the place of one that has long been idle. Nothing ever moves, so the master's last basis
fits the next master position by position. When the table is full of pieces in use, the two lightest of a
group are replaced by their weighted mean (4.8), which keeps the last solution of the master optimal.
"""

import numpy as np

from rgopt.model.checks import Array, Indices

NO_GROUP = -1  # feasibility cuts and directions; they are never dropped


class CutPool:
    def __init__(self, dimension: int, capacity: int) -> None:
        self.capacity = capacity
        self.group: Indices = np.zeros(0, dtype=np.int64)
        self.constant, self.slopes = np.zeros(0), np.zeros((0, dimension))
        self.weight = np.zeros(0)  # in the last master
        self.idle = np.zeros(0)  # masters since it last had any
        self.merges = 0

    def __len__(self) -> int:
        return len(self.group)

    def weigh(self, weights: Array) -> None:
        self.weight = np.abs(weights)
        self.idle = np.where((self.weight > 0) | (self.group == NO_GROUP), 0.0, self.idle + 1)
        freshest = np.argsort(self.idle, kind="stable")
        self.idle[freshest[np.unique(self.group[freshest], return_index=True)[1]]] = 0.0  # no group dies out

    def maxima(self, z: Array, groups: int, reach: float = 1.0) -> Array:
        """The largest piece of each group at z or, with `reach` 0, the steepest along it."""
        largest = np.full(groups + 1, -np.inf)
        np.maximum.at(largest, self.group, reach * self.constant + self.slopes @ z)
        return largest[:groups]

    def add(self, group: Indices, constant: Array, slopes: Array, patience: float) -> None:
        """Pieces that have been idle for longer than `patience` give way even if there is room."""
        idlest = np.argsort(-self.idle, kind="stable")[: len(group)]
        room = max(self.capacity - int(np.count_nonzero(self.group != NO_GROUP)), 0)
        lacking = np.count_nonzero(group != NO_GROUP) - room
        places = list(idlest[self.idle[idlest] > np.where(np.arange(len(idlest)) < lacking, 0, patience)])
        while len(places) < lacking and (place := self._merge(places)) is not None:
            places.append(place)
        more = len(group) - len(places)
        places += range(len(self), len(self) + more)
        new = {"group": group, "constant": constant, "slopes": slopes, "weight": 0.0, "idle": 0.0}
        for name, values in new.items():
            old = getattr(self, name)
            grown = np.concatenate([old, np.zeros((more, *old.shape[1:]), old.dtype)])
            grown[places] = values
            setattr(self, name, grown)

    def _merge(self, taken: list[int]) -> int | None:
        """Return the place that becomes free."""
        seen: dict[int, int] = {}
        for k in np.argsort(self.weight, kind="stable").tolist():
            if self.weight[k] == 0 or self.group[k] == NO_GROUP or k in taken:
                continue
            if (lighter := seen.setdefault(self.group[k], k)) != k:
                pair = [lighter, k]
                shares = self.weight[pair] / self.weight[pair].sum()
                self.constant[k], self.slopes[k] = shares @ self.constant[pair], shares @ self.slopes[pair]
                self.weight[k] += self.weight[lighter]
                self.merges += 1
                return lighter
        return None
