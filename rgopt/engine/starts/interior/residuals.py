"""How far values v and multipliers y are from the two linear conditions of optimality, without any basis."""

from rgopt.engine.form.matrix import ConstraintMatrix, multiply, multiply_by_columns
from rgopt.jit import Floats, kernel, larger


@kernel
def find_prices(matrix: ConstraintMatrix, y: Floats, gradient: Floats, price: Floats) -> None:
    """price = [M -I]'y - gradient."""
    multiply_by_columns(matrix, y, price)
    for j in range(matrix.columns):
        price[j] -= gradient[j]
    for i in range(len(y)):
        price[matrix.columns + i] = -y[i] - gradient[matrix.columns + i]


@kernel
def find_row_residual(matrix: ConstraintMatrix, v: Floats, residual: Floats) -> float:
    """residual = [M -I] v. Return its largest entry."""
    multiply(matrix, v, residual)
    largest = 0.0
    for i in range(len(residual)):
        residual[i] -= v[matrix.columns + i]
        largest = larger(largest, abs(residual[i]))
    return largest
