import numpy as np
import pytest
import scipy.sparse as sp

import rgopt
from rgopt.model.internal import scenarios_of

FORMATS = [sp.csr_array, sp.csc_matrix, sp.coo_array, sp.lil_array, np.array, np.ndarray.tolist]
FORMS = {
    "3-D array": np.array,
    "nested lists": np.ndarray.tolist,
    "dense": list,
    "csr": lambda tables: list(map(sp.csr_array, tables)),
    "csc": lambda tables: tuple(map(sp.csc_matrix, tables)),
    "coo": lambda tables: list(map(sp.coo_array, tables)),
    "mixed": lambda tables: [FORMATS[k % len(FORMATS)](table) for k, table in enumerate(tables)],
}


def drawn(count, columns):
    """Some entries are certain, and some are zero in a few scenarios only."""
    random = np.random.default_rng(columns)
    is_random = np.arange(3 * columns).reshape(3, columns) % 3 == 1
    return np.where(is_random, random.integers(-1, 2, (count, 3, columns)), np.eye(3, columns))


def recourse(T, W):
    return rgopt.Recourse(T, W, 1.0, np.zeros((1, 3)))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_scenarios(form):
    T, W = drawn(20, 2), drawn(20, 4)
    term = recourse(FORMS[form](T), FORMS[form](W))
    assert term.count == 20 and len(scenarios_of(term).entries.part) == 6
    for k in range(20):
        assert (term.scenario(k).T.toarray() == T[k]).all() and (term.scenario(k).W.toarray() == W[k]).all()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("columns", [0, 2])
def test_equal_matrices_have_no_random_entries(form, columns):
    term = recourse(np.ones((3, 1)), FORMS[form](np.ones((5, 3, columns))))
    assert term.count == 5 and not len(scenarios_of(term).entries.part)


def test_repeated_entries_add_up():
    twice = [sp.coo_array(([k, 1], ([2, 2], [0, 0])), shape=(3, 1)) for k in range(3)]
    assert [recourse(twice, np.eye(3)).scenario(k).T[2, 0] for k in range(3)] == [1, 2, 3]


@pytest.mark.parametrize("form", FORMS)
def test_an_error_names_the_scenario_and_the_place(form):
    W = drawn(9, 4)
    W[7, 2, 1] = np.nan
    with pytest.raises(ValueError, match=r"W\[7\]\[2, 1\] is nan"):
        recourse(np.eye(3), FORMS[form](W))


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (sp.eye_array(2), r"T\[2\] has shape \(2, 2\), but T\[0\] has \(3, 3\)"),
        (1j * sp.eye_array(3), r"T\[2\] must be a real matrix"),
        (np.ma.masked_equal(np.eye(3), 0), r"T\[2\] must be .* masked"),
        (np.ones((1, 3, 3)), r"T\[2\] must be a matrix"),
        (None, r"T\[2\] is required"),
    ],
)
def test_a_bad_matrix_among_good_ones_is_named(last, message):
    with pytest.raises(ValueError, match=message):
        recourse([np.eye(3), np.eye(3), last], np.eye(3))


@pytest.mark.parametrize("form", [form for form in FORMS if form != "mixed"])
def test_more_scenarios_make_no_more_sparse_matrices(form, monkeypatch):
    made, base = [], sp._base._spbase
    given = [(FORMS[form](drawn(count, 2)), FORMS[form](drawn(count, 4))) for count in (20, 200)]
    construct = base.__init__
    monkeypatch.setattr(base, "__init__", lambda *args, **kw: (made.append(1), construct(*args, **kw))[1])
    recourse(*given[0])
    few = len(made)
    recourse(*given[1])
    assert len(made) == 2 * few
