"""Factors of a symmetric quasi-definite matrix: positive definite, or [[P, A'], [A, -N]] with P and N so.

Such a matrix has an LDL' factorization in every order, so the order can serve sparsity alone, and is found
once for all matrices of one pattern. A matrix is given by the rows of its lower triangle, as `Lines` or as a
table, and by the order of P. `analysis.py` says what its factors will cost, and `choice.py` picks them.
"""
