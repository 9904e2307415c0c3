"""The functions inside the stored problems. Pickles refer to them by name, so none may move or change."""

import numpy as np


def bowl(x):
    return float(np.sum((x - 1) ** 2 + np.exp(x / 4)))


def bowl_gradient(x):
    return 2 * (x - 1) + np.exp(x / 4) / 4


def bowl_hessian(x):
    return np.diag(2 + np.exp(x / 4) / 16)


def bowl_hessian_times(x, p):
    return bowl_hessian(x) @ p


def bowl_with_gradient(x):
    return bowl(x), bowl_gradient(x)


def largest(x):
    return float(x.max()), np.eye(len(x))[np.argmax(x)]
