"""A bounded table of affine functions: the cuts of an outer linearization, or the columns of an inner one.

A new cut overwrites one that has long been inactive. No cut changes its position, so the last basis of a
master remains a basis of the next. When all cuts of a full pool are active, the two of a group with the
smallest multipliers are aggregated into their weighted mean (4.8), which keeps the last master's solution
optimal.
"""

from typing import Any

import numpy as np

from rgopt.model.checks import Array, Indices

NO_GROUP = -1  # feasibility cuts and directions; they are never dropped
GROWTH = 1.5  # of the storage for slopes, when it is full


class CutPool:
    """Cut k is  constant[k] + slopes[k] @ z.  `capacity` limits the number of cuts that have a group."""

    def __init__(self, dimension: int, capacity: int) -> None:
        self.capacity = capacity
        self.group: Indices = np.zeros(0, dtype=np.int64)
        self.constant = np.zeros(0)
        self._storage = np.zeros((0, dimension))  # the slopes, and spare rows
        self.weight = np.zeros(0)  # the multiplier in the last master
        self.inactive_for = np.zeros(0)  # masters since the multiplier was last positive
        self.revision: Indices = np.zeros(0, dtype=np.int64)  # how often each position has been written
        self.aggregations = 0
        self._last_product: tuple[Array, Array] | None = None  # z and slopes @ z; a step needs it thrice

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Results pickled by earlier releases hold pools with other attribute names."""
        renamed = {"slopes": "_storage", "idle": "inactive_for", "merges": "aggregations"}
        self.revision, self._last_product = np.ones(len(state["group"]), dtype=np.int64), None
        vars(self).update({renamed.get(name, name): value for name, value in state.items()})

    def __len__(self) -> int:
        return len(self.group)

    @property
    def slopes(self) -> Array:
        return self._storage[: len(self)]

    def record_weights(self, multipliers: Array) -> None:
        """Age the cuts whose multiplier is zero, except the most recently active one of each group."""
        self.weight = np.abs(multipliers)
        age = np.where((self.weight > 0) | (self.group == NO_GROUP), 0.0, self.inactive_for + 1)
        youngest = np.argsort(age, kind="stable")
        age[youngest[np.unique(self.group[youngest], return_index=True)[1]]] = 0.0
        self.inactive_for = age

    def heaviest(self) -> Indices:
        """Of each group that has cuts, the one with the largest multiplier."""
        order = np.argsort(-self.weight, kind="stable")
        order = order[self.group[order] != NO_GROUP]
        return order[np.unique(self.group[order], return_index=True)[1]]

    def maxima(self, z: Array, groups: int, is_direction: bool = False) -> Array:
        """For each group, the largest value of a cut at the point z, or the largest slope along z."""
        if self._last_product is None or not np.array_equal(z, self._last_product[0]):
            self._last_product = z.copy(), self.slopes @ z
        largest, values = np.full(groups + 1, -np.inf), self._last_product[1]
        np.maximum.at(largest, self.group, values if is_direction else self.constant + values)
        return largest[:groups]

    def add(self, group: Indices, constant: Array, slopes: Array, max_inactive: float) -> None:
        """Cuts inactive for more than `max_inactive` masters are overwritten even if the pool has room."""
        oldest = np.argsort(-self.inactive_for, kind="stable")[: len(group)]
        room = max(self.capacity - int(np.count_nonzero(self.group != NO_GROUP)), 0)
        lacking = np.count_nonzero(group != NO_GROUP) - room
        age_limit = np.where(np.arange(len(oldest)) < lacking, 0, max_inactive)
        places = list(oldest[self.inactive_for[oldest] > age_limit])
        while len(places) < lacking and (place := self._aggregate(places)) is not None:
            places.append(place)
        if more := len(group) - len(places):
            places += range(len(self), len(self) + more)
            self._extend(more)
        self.group[places], self.constant[places], self.slopes[places] = group, constant, slopes
        self.weight[places] = self.inactive_for[places] = 0.0
        self.revision[places] += 1
        self._last_product = None

    def _extend(self, more: int) -> None:
        if (count := len(self) + more) > len(self._storage):
            storage = np.zeros((int(GROWTH * count), self._storage.shape[1]))
            storage[: len(self)] = self.slopes
            self._storage = storage
        for name in ("group", "constant", "weight", "inactive_for", "revision"):
            old = getattr(self, name)
            setattr(self, name, np.concatenate([old, np.zeros(more, old.dtype)]))

    def _aggregate(self, taken: list[int]) -> int | None:
        """Replace two active cuts of one group by their mean, and return the position that becomes free."""
        lightest: dict[int, int] = {}
        for k in np.argsort(self.weight, kind="stable").tolist():
            if self.weight[k] == 0 or self.group[k] == NO_GROUP or k in taken:
                continue
            if (lighter := lightest.setdefault(self.group[k], k)) != k:
                pair = [lighter, k]
                shares = self.weight[pair] / self.weight[pair].sum()
                self.constant[k], self.slopes[k] = shares @ self.constant[pair], shares @ self.slopes[pair]
                self.weight[k] += self.weight[lighter]
                self.revision[k] += 1
                self.aggregations += 1
                return lighter
        return None
