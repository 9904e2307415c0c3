"""The gradient of a quadratic as the linear cost. Kernels do it all, so no `Point` is made."""

import numpy as np

from rgopt.engine.certificate.optimality import Optimality
from rgopt.engine.iterate.state import State, solve_prices
from rgopt.engine.objective.obstacles import Undefined
from rgopt.engine.objective.smooth import QuadraticTerms, evaluate_quadratic
from rgopt.engine.workspace import Workspace
from rgopt.jit import kernel
from rgopt.model.checks import Array


@kernel
def _linearize(s: State, c: Optimality, t: QuadraticTerms, at_candidate: bool) -> bool:
    """At the iterate, or at the certificate's candidate. False if f is not finite."""
    for j in range(len(s.role)):
        t.v[j] = c.v[j] if at_candidate else s.value[j] * c.unit[j]
    if not abs(evaluate_quadratic(t)) < np.inf:
        return False
    for j in range(len(s.role)):
        c.smooth_gradient[j], c.gradient_size[j] = t.gradient[j], t.size[j] + abs(t.gradient[j])
        t.accepted[j] = t.v[j]
        s.linear[j] = s.costs.linear[j] = (c.data.cost[j] + t.gradient[j]) / c.price_unit[j]
    return True


class QuadraticGradient:
    def __init__(self, work: Workspace) -> None:
        self.state, self.conditions, self.terms = work.state, work.conditions, work.f.terms

    def linearize(self, at_candidate: bool = False, keeps_prices: bool = False) -> None:
        """Price accurately with the gradient, and leave it and its size in the certificate's record."""
        s = self.state
        if not _linearize(s, self.conditions, self.terms, at_candidate):
            raise Undefined
        if not keeps_prices:
            solve_prices(s, False)
            solve_prices(s, True)

    def give_gradient(self, c: Optimality, keeps_prices: bool) -> Array:
        self.linearize(True, keeps_prices)
        return c.v
