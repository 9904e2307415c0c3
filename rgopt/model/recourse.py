"""The term for general recourse (1.2), and the forms in which its scenarios may be given."""

import math
import operator
import uuid
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from rgopt.model import checks
from rgopt.model.checks import Array, Mask
from rgopt.model.distributions import is_distribution, read_single
from rgopt.model.multivariate import is_random, read_multivariate
from rgopt.model.piecewise import require_total_one
from rgopt.model.risk import ProbabilitySet, Risk, mean_and_cvar, worst_case
from rgopt.model.scenarios import (
    IN_H,
    IN_T,
    PART_NAMES,
    Block,
    Discrete,
    Entries,
    RandomMatrix,
    Scenarios,
    Stage,
    Unlisted,
)
from rgopt.model.term import Term, widened


class Independent:
    """A random vector with independent entries, whose scenarios are never tabulated.

    Parameters
    ----------
    marginals : sequence
        For each entry a number, a pair (levels, probabilities), or a scipy.stats distribution. A discrete one
        is listed, with long tails merged at their conditional means, unless it is too wide or heavy-tailed.
    """

    def __init__(self, marginals: Sequence[Any]) -> None:
        if isinstance(marginals, str) or not checks.is_list(marginals):
            raise ValueError(
                f"marginals must be a list with an item for each row, not a {type(marginals).__name__}"
            )
        items, known = list(marginals), dict[int, Block]()  # by identity, since a list often repeats one
        for i, item in enumerate(items):
            if id(item) not in known:
                known[id(item)] = _marginal(f"marginals[{i}]", item)
        self._blocks = [known[id(item)] for item in items]

    def __len__(self) -> int:
        return len(self._blocks)


def _marginal(name: str, given: Any) -> Block:
    if is_distribution(given):
        outcomes = read_single(given, name).outcomes(name)
        return Unlisted(given) if outcomes is None else Discrete(outcomes[0][:, None], outcomes[1])
    if not isinstance(given, Sequence | np.ndarray) or np.ndim(given[0] if len(given) else 0) == 0:
        if np.ndim(given):
            raise ValueError(f"{name} must be a number, a pair (levels, probabilities) or a distribution")
        return Discrete(np.full((1, 1), checks.scalar(name, given)), np.ones(1))
    if len(given) != 2:
        raise ValueError(f"{name} has {len(given)} parts, but must be a pair (levels, probabilities)")
    levels = checks.finite(f"{name}[0]", given[0])
    count = checks.length(f"{name}[0]", levels) or 0
    return Discrete(levels[:, None], _probabilities(f"{name}[1]", given[1], count))


def _probabilities(name: str, given: Any, count: int) -> Array:
    if not count:
        raise ValueError(f"{name} belongs to no outcomes, but there must be at least one")
    if given is None:
        return np.full(count, 1 / count)
    chances = checks.nonnegative(name, given)
    checks.common_length("outcomes", {"the data": count, name: checks.length(name, chances)})
    require_total_one(np.asarray(checks.spread(chances, count).sum()))
    return checks.spread(chances, count)


class _Default(float):
    """A default that can be told from the same number, given by the caller."""


_ZERO = _Default(0.0)


class Recourse(Term):
    """The expected cost of the best recourse:  E min q'y  subject to  Tx + Wy = h,  y >= 0.

    `T`, `W`, `q`, `lower` and `upper` are random if given once for each scenario: as a list of matrices or a
    3-D array, or as a 2-D array for the vectors. The term is infinite where a scenario has no recourse.

    Parameters
    ----------
    T, W : matrix
    q : number or vector
    scenarios : 2-D array, Independent or multivariate scipy.stats distribution
        The right-hand sides h, one scenario in each row. A multivariate distribution can only be sampled.
    probabilities : vector or ProbabilitySet, optional
        Of the scenarios; equal by default. With a set, the term is the worst expectation over it.
    lower, upper : number or vector
        Bounds on y; None means no bound.
    row_lower, row_upper : number or vector
        Bounds on Tx + Wy - h. For Tx + Wy >= h, pass `row_upper=None`: unlike in `Problem`, a side that
        is not given is 0.
    alpha : float, optional
        A confidence level in [0, 1), as in `CVaR`. With it, the term is (1 - `cvar_weight`) times the mean
        cost plus `cvar_weight` times the mean of the worst 1 - alpha of the costs.
    cvar_weight : float
        In [0, 1]; by default the CVaR alone counts.

    Attributes
    ----------
    count : int or inf
        The number of scenarios.
    T, W, q
        Those of the first scenario.
    column_names : tuple or None
        Of y, if the term was read from a file.
    """

    _risk: Risk | None = None

    def __init__(
        self,
        T: Any,
        W: Any,
        q: Any,
        scenarios: Any,
        probabilities: Any = None,
        *,
        lower: Any = 0.0,
        upper: Any = None,
        row_lower: Any = _ZERO,
        row_upper: Any = _ZERO,
        alpha: float | None = None,
        cvar_weight: float = 1.0,
    ) -> None:
        matrices = {"T": RandomMatrix.read("T", T), "W": RandomMatrix.read("W", W)}
        rows, columns = matrices["W"].shape
        checks.common_length("rows", {"W": rows, "T": matrices["T"].shape[0]})
        of_h = _blocks_of_h(scenarios, rows)
        tables = {
            "h": _right_hand_sides(scenarios, rows) if of_h is None else np.zeros((1, rows)),
            "q": _vectors("q", checks.finite("q", q), columns),
            "lower": _vectors("lower", checks.bound("lower", lower, -np.inf), columns),
            "upper": _vectors("upper", checks.bound("upper", upper, np.inf), columns),
        }
        lengths = {name: matrix.scenarios for name, matrix in matrices.items()}
        lengths |= {name: len(table) for name, table in tables.items()}
        counts = {name: length for name, length in lengths.items() if length != 1}
        if "h" in counts:
            counts["scenarios"] = counts.pop("h")
        count = checks.common_length("scenarios", dict(counts))
        _require_ordered("", tables["lower"], tables["upper"])
        sides = _row_bounds(row_lower, row_upper, rows)
        first: dict[str, Any] = {name: table[0] for name, table in tables.items()} | sides
        stage = Stage(matrices["T"].first(), matrices["W"].first(), **first)

        varying = [_varying(name, given) for name, given in (matrices | tables).items() if lengths[name] > 1]
        triples = [places for places, _ in varying]
        values = np.hstack([np.zeros((1 if count is None else count, 0)), *(table for _, table in varying)])
        self._risk = mean_and_cvar(alpha, cvar_weight)
        if not isinstance(probabilities, ProbabilitySet):
            chances = _probabilities("probabilities", probabilities, len(values))
        elif alpha is not None:
            raise ValueError("alpha needs known probabilities, but probabilities is a ProbabilitySet")
        elif of_h is not None:
            raise ValueError(
                "a ProbabilitySet needs scenarios as an array, not with distributions of their own"
            )
        else:
            self._risk, chances = worst_case(probabilities, len(values))
        blocks: list[Block] = [Discrete(values, chances)]
        if of_h is not None:
            triples.append(np.array([(IN_H, i, 0) for i in range(rows)]).reshape(-1, 3))
            blocks += of_h
        self._adopt(stage, Scenarios(Entries.of(np.vstack([np.zeros((0, 3)), *triples])), blocks))

    @classmethod
    def _of(cls, stage: Stage, scenarios: Scenarios, sign: float = 1.0, risk: Risk | None = None) -> Self:
        term = cls.__new__(cls)
        term._adopt(stage, scenarios)
        term.sign, term._risk = sign, risk
        return term

    def _adopt(self, stage: Stage, scenarios: Scenarios) -> None:
        """Fold what is certain into the stage, whose random entries then hold the first scenario."""
        first = [b.values[0] if isinstance(b, Discrete) else b.mean() for b in scenarios.blocks]
        self._stage = stage.with_values(scenarios.entries, np.concatenate([np.zeros(0), *first]))
        varies = [not isinstance(b, Discrete) or len(b.values) > 1 or b.total != 1 for b in scenarios.blocks]
        kept = np.repeat(varies, [block.width for block in scenarios.blocks]).astype(bool)
        blocks = [block for block, keep in zip(scenarios.blocks, varies, strict=True) if keep]
        self._scenarios = Scenarios(scenarios.entries.take(kept), blocks)
        self.T, self.W, self.q = self._stage.T, self._stage.W, checks.frozen(self._stage.q)
        self.size, self.count = self.T.shape[1], self._scenarios.count
        self.column_names = stage.column_names
        self._key: Hashable = uuid.uuid4()  # cuts stay valid for any term with this key

    def scenario(self, number: int) -> Stage:
        """The data of one scenario: `T`, `W`, `q`, `h`, `probability` and the four bounds.

        The probability is NaN if only a `ProbabilitySet` is known.
        """
        if self.count == math.inf:
            raise ValueError(
                "a continuous or very wide distribution has no numbered scenarios; sample it first"
            )
        if not 0 <= operator.index(number) < min(self.count, 2**63):
            raise ValueError(f"there is no scenario {number}; they run from 0 to {self.count - 1}")
        one = self._scenarios.listed(np.array([number]))
        stage = self._stage.with_values(self._scenarios.entries, one.values[0])
        is_known = self._risk is None or self._risk.knows_probabilities
        return replace(stage, probability=float(one.probabilities[0]) if is_known else math.nan)

    def _value(self, x: Array) -> float:
        # The one import that points up the layers: this value takes a solve for each scenario.
        from rgopt.stochastic.worst_case import recourse_value

        return recourse_value(self._stage, self._scenarios, self._risk, x)

    def _widened(self, old: int, new: int) -> Self:
        stage = replace(self._stage, T=widened(self.T, old, new))
        return self._of(stage, self._scenarios, self.sign, self._risk)

    def _restricted(self, kept: Mask) -> Self:
        part, row, column = self._scenarios.entries
        in_T = np.flatnonzero(part == IN_T)
        if len(lost := column[in_T][~kept[column[in_T]]]):
            raise ValueError(f"column {lost[0]} of its T is random")
        column = column.copy()
        column[in_T] = np.cumsum(kept)[column[in_T]] - 1
        scenarios = Scenarios(Entries(part, row, column), self._scenarios.blocks)
        return self._of(replace(self._stage, T=self.T[:, kept]), scenarios, self.sign, self._risk)


def _vectors(name: str, values: Array, length: int) -> Array:
    """A table with one row, or one for each scenario."""
    if values.ndim > 2 or (values.ndim and values.shape[-1] != length):
        raise ValueError(f"{name} has shape {values.shape}, but W implies {length} entries in a scenario")
    return np.atleast_2d(values + np.zeros(length))


def _blocks_of_h(scenarios: Any, rows: int) -> list[Block] | None:
    """None if the scenarios are an array."""
    if isinstance(scenarios, Independent):
        blocks = scenarios._blocks
    elif is_random(scenarios):
        blocks = [read_multivariate(scenarios, "scenarios")]
    else:
        return None
    checks.common_length("rows", {"W": rows, "scenarios": sum(block.width for block in blocks)})
    return blocks


def _right_hand_sides(scenarios: Any, rows: int) -> Array:
    h = checks.finite("scenarios", scenarios)
    if not len(h := _vectors("scenarios", h[:, None] if h.ndim == 1 and rows == 1 else h, rows)):
        raise ValueError("scenarios is empty, but there must be at least one")
    return h


def _row_bounds(lower: Any, upper: Any, rows: int) -> dict[str, Array]:
    sides = {
        "row_lower": checks.bound("row_lower", lower, -np.inf),
        "row_upper": checks.bound("row_upper", upper, np.inf),
    }
    checks.common_length("rows", {"W": rows, **{name: checks.length(name, v) for name, v in sides.items()}})
    sides = {name: checks.spread(values, rows) for name, values in sides.items()}
    _require_ordered("row_", sides["row_lower"], sides["row_upper"])
    if (lower is _ZERO) != (upper is _ZERO) and rows and (sides["row_lower"] == sides["row_upper"]).all():
        given, other = ("row_upper", "row_lower") if lower is _ZERO else ("row_lower", "row_upper")
        warnings.warn(
            f"{given} alone leaves the rows of a Recourse equations, since {other} is 0 by default; "
            f"pass {other}=None for inequalities, or {other}=0 for equations",
            stacklevel=3,
        )
    return sides


def _require_ordered(prefix: str, lower: Array, upper: Array) -> None:
    lower, upper = np.broadcast_arrays(*(v[0] if v.shape[:-1] == (1,) else v for v in (lower, upper)))
    checks.require(f"{prefix}lower", lower, lower <= upper, f"must not exceed {prefix}upper")


def _varying(name: str, given: RandomMatrix | Array) -> tuple[Array, Array]:
    """The entries of one part that differ between scenarios, and their values in each."""
    part = PART_NAMES.index(name)
    if isinstance(given, RandomMatrix):
        row, column, values = given.varying()
    else:
        at = np.flatnonzero((given != given[0]).any(axis=0))
        row, column, values = (at, 0 * at, given[:, at]) if part == IN_H else (0 * at, at, given[:, at])
    return np.column_stack([np.full(len(row), part), row, column]), values
