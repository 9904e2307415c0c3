"""Convex nonsmooth test problems as oracles.

The first ten are from Luksan and Vlcek's report V-798 (2000), and the four of any size from Haarala,
Miettinen and Makela (2004). MAXQUAD-box is a constrained variant. The last is a Lagrangian dual.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import rgopt
from benchmarks import families

Oracle = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Case:
    name: str
    oracle: Oracle
    x0: np.ndarray
    optimum: float
    constraints: dict = field(default_factory=dict)

    def problem(self) -> rgopt.Problem:
        return rgopt.Problem(c=np.zeros(len(self.x0)), terms=[rgopt.Oracle(self.oracle)], **self.constraints)


def largest_of(pieces: Callable[[np.ndarray], list]) -> Oracle:
    """The maximum of analytic pieces, differentiated by complex steps."""

    def oracle(x: np.ndarray) -> tuple[float, np.ndarray]:
        k = int(np.argmax(values := pieces(x)))
        return values[k], np.imag(pieces(x[:, None] + 1e-100j * np.eye(len(x)))[k]) * 1e100

    return oracle


def wong(x: np.ndarray) -> list:
    v = [None, *x]
    smooth = v[1] ** 2 + v[2] ** 2 + v[1] * v[2] - 14 * v[1] - 16 * v[2] + 45
    weights, centres = [1, 4, 1, 2, 5, 7, 2, 1], [10, 5, 3, 1, 0, 11, 10, 7]
    limits = [
        0,
        3 * (v[1] - 2) ** 2 + 4 * (v[2] - 3) ** 2 + 2 * v[3] ** 2 - 7 * v[4] - 120,
        5 * v[1] ** 2 + 8 * v[2] + (v[3] - 6) ** 2 - 2 * v[4] - 40,
        0.5 * (v[1] - 8) ** 2 + 2 * (v[2] - 4) ** 2 + 3 * v[5] ** 2 - v[6] - 30,
        v[1] ** 2 + 2 * (v[2] - 2) ** 2 - 2 * v[1] * v[2] + 14 * v[5] - 6 * v[6],
        -3 * v[1] + 6 * v[2] + 12 * (v[9] - 8) ** 2 - 7 * v[10],
    ]
    if len(x) == 20:
        weights = [*weights, 1, 10, 5, 4, 27, 0, 1, 13, 1, 1]
        centres = [*centres, 9, 1, 7, 14, 1, 0, 2, 2, 3, 0]
        smooth = smooth + v[16] ** 4 + 50
        limits += [
            v[1] ** 2 + 15 * v[11] - 8 * v[12] - 28,
            4 * v[1] + 9 * v[2] + 5 * v[13] ** 2 - 9 * v[14] - 87,
            3 * v[1] + 4 * v[2] + 3 * (v[13] - 6) ** 2 - 14 * v[14] - 10,
            14 * v[1] ** 2 + 35 * v[15] - 79 * v[16] - 92,
            15 * v[2] ** 2 + 11 * v[15] - 61 * v[16] - 54,
            5 * v[1] ** 2 + 2 * v[2] + 9 * v[17] ** 4 - v[18] - 68,
            v[1] ** 2 - v[2] + 19 * v[19] - 20 * v[20] + 19,
            7 * v[1] ** 2 + 5 * v[2] ** 2 + v[19] ** 2 - 30 * v[20],
        ]
    smooth = smooth + sum(w * (t - c) ** 2 for w, c, t in zip(weights, centres, x[2:], strict=True))
    return [smooth + 10 * limit for limit in limits]


def wong_rows(n: int) -> dict:
    A = np.zeros((4, 20))
    A[0, [0, 1, 6, 7]], A[1, [0, 1, 6, 7]] = [4, 5, -3, 9], [10, -8, -17, 2]
    A[2, [0, 1, 8, 9]], A[3, [0, 1, 10, 11]] = [-8, 2, 5, -2], [1, 1, 4, -21]
    rows = 3 + (n == 20)
    return {"A": A[:rows, :n], "row_upper": [105, 0, 12, 0][:rows]}


def maxquad() -> Oracle:
    k, i, j = np.ogrid[1:6, 1:11, 1:11]
    A = np.exp(np.minimum(i, j) / np.maximum(i, j)) * np.cos(i * j) * np.sin(k) * (i != j)
    A += (i == j) * (i / 10 * np.abs(np.sin(k)) + np.abs(A).sum(axis=2, keepdims=True))
    b = (np.exp(i / k) * np.sin(i * k))[:, :, 0]

    def oracle(x: np.ndarray) -> tuple[float, np.ndarray]:
        top = np.argmax(values := (A @ x - b) @ x)
        return values[top], 2 * A[top] @ x - b[top]

    return oracle


def shor(x: np.ndarray) -> list:
    centres = "00000 21113 12112 14122 32101 02101 11111 10121 00210 11200".split()  # noqa: SIM905
    weights = [1, 5, 10, 2, 4, 3, 1.7, 2.5, 6, 3.5]
    return [
        b * sum((t - int(a)) ** 2 for t, a in zip(x, digits, strict=True))
        for b, digits in zip(weights, centres, strict=True)
    ]


def cb2(x: np.ndarray) -> list:
    return [x[0] ** 2 + x[1] ** 4, (2 - x[0]) ** 2 + (2 - x[1]) ** 2, 2 * np.exp(x[1] - x[0])]


def largest_row(G: np.ndarray) -> Oracle:
    return lambda x: ((G @ x).max(), G[np.argmax(G @ x)])


def tr48(file: Path) -> Case:
    data = {name: np.array(values) for name, values in json.loads(file.read_text()).items() if name in "ads"}

    def oracle(x: np.ndarray) -> tuple[float, np.ndarray]:
        table = x[:, None] - data["a"]
        return table.max(axis=0) @ data["d"] - data["s"] @ x, np.bincount(
            table.argmax(axis=0), data["d"], 48
        ) - data["s"]

    return Case("TR48", oracle, np.zeros(48), -638565)


def small_cases() -> Iterator[Case]:
    start = np.array([2, 3, 5, 5, 1, 2, 7, 3, 6, 10, 2, 2, 6, 15, 1, 2, 1, 2, 1, 3.0])
    yield Case("Wong2", largest_of(wong), start[:10], 24.306209, wong_rows(10))
    yield Case("Wong3", largest_of(wong), start, 133.72828, wong_rows(20))
    yield Case("MAXQUAD", maxquad(), np.ones(10), -0.8414083)
    box = {"A": np.ones(10), "row_upper": 0.05, "lower": -0.05, "upper": 0.05}
    yield Case("MAXQUAD-box", maxquad(), np.zeros(10), -0.36816642, box)
    yield Case("Shor", largest_of(shor), np.eye(5)[4], 22.600162)
    yield Case("Goffin", largest_row(50 * np.eye(50) - 1), np.arange(1, 51) - 25.5, 0)
    yield Case("CB2", largest_of(cb2), np.array([1, -0.1]), 1.9522245)
    H = 1 / (np.add.outer(np.arange(50), np.arange(50)) + 1)
    yield Case("MXHILB", largest_row(np.vstack([H, -H])), np.ones(50), 0)
    yield Case("L1HILB", lambda x: (np.abs(H @ x).sum(), np.sign(H @ x) @ H), np.ones(50), 0)


def _chained(pieces: Callable, sum_first: bool = False) -> Oracle:
    """Of neighbours (a, b): the sum of the largest pieces, or the largest of their sums."""

    def oracle(x: np.ndarray) -> tuple[float, np.ndarray]:
        a, b = x[:-1], x[1:]
        values = np.array(pieces(a, b))
        at = values.sum(axis=1).argmax() if sum_first else values.argmax(axis=0), np.arange(len(a))
        by_a, by_b = (np.imag(pieces(*moved))[at] * 1e100 for moved in ((a + 1e-100j, b), (a, b + 1e-100j)))
        return values[at].sum(), np.append(by_a, 0) + np.append(0, by_b)

    return oracle


def scalable_cases(n: int) -> Iterator[Case]:
    def lq(a: np.ndarray, b: np.ndarray) -> list:
        return [-a - b, -a - b + a * a + b * b - 1]

    def cb3(a: np.ndarray, b: np.ndarray) -> list:
        return [a**4 + b * b, (2 - a) ** 2 + (2 - b) ** 2, 2 * np.exp(b - a)]

    def maxq(x: np.ndarray) -> tuple[float, np.ndarray]:
        return (x * x).max(), 2 * x * (np.arange(n) == np.argmax(x * x))

    i = np.arange(1.0, n + 1)
    yield Case("MAXQ", maxq, np.where(i <= n / 2, i, -i), 0)
    yield Case("Chained LQ", _chained(lq), np.full(n, -0.5), -(n - 1) * 2**0.5)
    yield Case("Chained CB3 I", _chained(cb3), np.full(n, 2.0), 2 * (n - 1))
    yield Case("Chained CB3 II", _chained(cb3, sum_first=True), np.full(n, 2.0), 2 * (n - 1))


def cover_dual(rows: int, columns: int, density: float = 0.02) -> Case:
    """Minus the Lagrangian dual of random set covering. The optimum is minus that of the LP relaxation."""
    (oracle,) = families.cover_dual(rows, columns, density).terms
    relaxation = rgopt.solve(families.set_cover(rows, columns, density))
    return Case("Set covering dual", oracle.fun, np.zeros(rows), -relaxation.fun, {"lower": 0})
