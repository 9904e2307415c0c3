"""Seeded SMPS files against their extensive forms, built from the numbers and not from the files."""

import itertools
import math

import numpy as np
import pytest
import scipy.linalg

from rgopt.io import read
from tests.io.oracles import minimum, optimum

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

FIRST, ROWS = 3, 2
COST, LOWER, UPPER, RHS = ROWS, ROWS + 1, ROWS + 2, -1  # the further rows and the last column of a table


class Instance:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.sense = rng.choice([1, -1])
        self.kinds, self.widths = rng.choice(list("ELG"), ROWS), rng.choice([0, 0, 3], ROWS)
        homes = np.repeat(np.arange(ROWS + 1), rng.integers([1, 0, 0], [5, 4, 2]))  # the last is no row
        self.n = FIRST + len(homes)
        self.table = np.zeros((UPPER + 1, self.n + 1))
        self.table[UPPER] = rng.choice([4, 9, np.inf], self.n + 1)
        self.table[UPPER, :FIRST] = 6
        varying = [(i, j) for i in range(ROWS) for j in (RHS, *range(FIRST))]
        for j, i in enumerate(homes, FIRST):
            varying += [(COST, j), (LOWER, j), (UPPER, j)] + [(i, j)] * int(i < ROWS)
        for entry in [*varying, *((COST, j) for j in range(FIRST))]:
            self.table[entry] = self.draw(entry)
        chosen = [varying[k] for k in rng.permutation(len(varying))[:5]]
        self.blocks = [self.draw_block(chosen[start:end]) for start, end in ((0, 1), (1, 2), (2, 5))]

    def draw(self, entry):
        if entry[0] == COST:
            return self.sense * self.rng.choice([-1, 0, 1, 2, 3.5, 7])
        choices = {LOWER: [0, 0, 0, -2, 1], UPPER: [2, 9, np.inf, np.inf]}
        return self.rng.choice(choices.get(entry[0], [-3, -1, -0.5, 0, 1, 2, 4]))

    def draw_block(self, entries):
        chances = self.rng.dirichlet(np.ones(self.rng.integers(1, 4))) * self.rng.choice([1, 0.9])
        return [(chance, {entry: self.draw(entry) for entry in entries}) for chance in chances]

    def line(self, entry, value):
        i, j = entry
        column = "RHS" if j == RHS else f"x{j}"
        start = {LOWER: f"LO B {column}", UPPER: f"UP B {column}"}.get(i, f"{column} r{i}")
        return f" {start} {value}"

    def write(self, folder):
        def lines(rows, columns):
            return [self.line((i, j), self.table[i, j]) for j in columns for i in rows]

        core = ["NAME", f"OBJSENSE {'MIN' if self.sense > 0 else 'MAX'}", "ROWS", f" N r{COST}"]
        core += [f" {kind} r{i}" for i, kind in enumerate(self.kinds)]
        core += ["COLUMNS", *lines(range(COST + 1), range(self.n)), "RHS", *lines(range(ROWS), [RHS])]
        core += ["RANGES", *(f" R r{i} {width}" for i, width in enumerate(self.widths) if width)]
        core += ["BOUNDS", *lines([LOWER, UPPER], range(self.n))]
        stoch = ["STOCH", "INDEP DISCRETE"]
        for chance, values in self.blocks[0] + self.blocks[1]:
            stoch += [f"{self.line(*item)} {chance}" for item in values.items()]
        stoch.append("BLOCKS DISCRETE")
        for chance, values in self.blocks[2]:
            stoch += [f" BL joint two {chance}", *(self.line(*item) for item in values.items())]
        time = ["TIME", "PERIODS", f" x0 r{COST} one", f" x{FIRST} r0 two"]
        for extension, text in (("cor", core), ("tim", time), ("sto", stoch)):
            (folder / f"seeded.{extension}").write_text("\n".join([*text, "ENDATA"]))
        return folder / "seeded.cor"

    def extensive_optimum(self):
        tables, costs = [], [self.table[COST, :FIRST]]
        for outcomes in itertools.product(*self.blocks):
            tables.append(self.table.copy())
            for _, values in outcomes:
                for entry, value in values.items():
                    tables[-1][entry] = value
            costs.append(math.prod(chance for chance, _ in outcomes) * tables[-1][COST, FIRST:RHS])
        T = np.vstack([table[:ROWS, :FIRST] for table in tables])
        W = scipy.linalg.block_diag(*(table[:ROWS, FIRST:RHS] for table in tables))
        h = np.array([table[:ROWS, RHS] for table in tables])
        room = np.where((self.widths > 0) | (self.kinds == "E"), self.widths, np.inf)
        limits = h - np.where(self.kinds == "L", room, 0), h + np.where(self.kinds == "L", 0, room)
        bounds = np.hstack([self.table[LOWER:, :FIRST], *(table[LOWER:, FIRST:RHS] for table in tables)])
        c = self.sense * np.concatenate(costs)
        return self.sense * minimum(c, np.hstack([T, W]), *map(np.ravel, limits), *bounds)


@pytest.mark.parametrize("seed", range(150))
def test_marginals_give_the_optimum_of_the_extensive_form(seed, tmp_path):
    instance = Instance(seed)
    expected = instance.extensive_optimum()
    try:
        problem = read(instance.write(tmp_path))
    except ValueError as error:
        assert "recourse is unbounded" in str(error) or "no best value" in str(error)
        assert math.isinf(expected)
    else:
        assert optimum(problem) == pytest.approx(expected, rel=1e-8, abs=1e-8)
