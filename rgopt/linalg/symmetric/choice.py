"""The factors that suit an analysed pattern."""

from rgopt.linalg.sparse import Lines
from rgopt.linalg.symmetric import libraries
from rgopt.linalg.symmetric.analysis import Analysis
from rgopt.linalg.symmetric.band import Band
from rgopt.linalg.symmetric.dense_tail import DenseTail
from rgopt.linalg.symmetric.factors import Heed, SymmetricFactors
from rgopt.linalg.symmetric.libraries import Cholmod, Qdldl

HEAVY = 1e7  # sparse work, from which supernodes pay
SLOW = 4e8  # work of one call of a library, from which a caller with limits cannot wait for it


def sparse_factors(
    lower: Lines, analysis: Analysis, positive: int, is_quasi_definite: bool, heed: Heed
) -> SymmetricFactors:
    """The first `positive` unknowns are those of the positive block. The tail must not be all."""
    is_definite = positive == len(lower.start) - 1  # or else the caller has no use for its factors
    is_slow = analysis.sparse_work > SLOW
    if is_definite and analysis.band_width is not None and not is_slow:
        return Band(lower, analysis.band_width)
    if is_definite and analysis.sparse_work > max(HEAVY, analysis.work / 2) and libraries.has_cholmod():
        return Cholmod(lower)
    if len(analysis.tail):
        return DenseTail(lower, analysis.tail, positive, is_quasi_definite, heed, is_slow)
    return Qdldl(lower, heed if is_slow else None)
