"""A dual active-set method for the proximal master of a bundle method.

    minimize    cost'x + sum_g theta_g + |x - centre|^2 / (2 t)    over  lower <= x <= upper
    subject to  constant_k + slopes_k'x <= theta_g   for each cut k of group g,
                constant_k + slopes_k'x <= 0         for each cut k without a group.

The dual has a multiplier weight_k >= 0 for each cut, and those of a group sum to one. They determine

    x = centre + clip(-t (cost + sum_k weight_k slopes_k)),

so the bounds need no multipliers. The dual function is concave, differentiable and piecewise quadratic. Its
gradient holds the values of the cuts at x, and its Hessian is -t times their Gram matrix over the variables
that are not clipped.
"""
