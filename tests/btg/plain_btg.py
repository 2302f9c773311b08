"""The 1997 algorithm in plain NumPy and SciPy: the tests' oracle, and the benchmark's baseline."""

import numpy as np
from scipy.linalg import cho_factor, solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import boxcox, softmax, stdtr


class PlainBtg:
    """A constant mean and the exponential correlation. `shares` are uniform draws, three a row."""

    def __init__(self, places, values, shares):
        self.places, n = places, len(values)
        self.powers, self.theta1, self.theta2 = (shares * [6, 1, 2] - [3, 0, 0]).T
        identity = np.eye(n)
        factors = [cho_factor(matrix, lower=True)[0] for matrix in self._correlations(places)]
        self.whiteners = np.array([solve_triangular(f, identity, lower=True) for f in factors])
        self.ones = self.whiteners.sum(axis=2)
        transformed = np.einsum("kij,kj->ki", self.whiteners, boxcox(values, self.powers[:, None]))
        self.gram = (self.ones**2).sum(axis=1)
        self.beta = (self.ones * transformed).sum(axis=1) / self.gram
        self.residuals = transformed - self.beta[:, None] * self.ones
        self.squares, self.freedom = (self.residuals**2).sum(axis=1), n - 1
        self.weights = softmax(
            np.log(np.einsum("kii->ki", self.whiteners)).sum(axis=1)
            - np.log(self.gram) / 2
            - self.freedom / 2 * np.log(self.squares)
            + (1 - 1 / n) * (self.powers - 1) * np.log(values).sum()
        )

    def _correlations(self, targets):
        distances = cdist(self.places, targets)
        return np.exp(np.log(self.theta1)[:, None, None] * distances ** self.theta2[:, None, None])

    def cdf_at(self, targets):
        across = self.whiteners @ self._correlations(targets)
        unmet = 1 - np.einsum("ki,kim->km", self.ones, across)
        centers = self.beta[:, None] + np.einsum("ki,kim->km", self.residuals, across)
        left = 1 - (across**2).sum(axis=1) + unmet**2 / self.gram[:, None]
        scales = np.sqrt(self.squares[:, None] * np.maximum(left, 1e-16) / self.freedom)
        return lambda z: (
            self.weights @ stdtr(self.freedom, (boxcox(z, self.powers[:, None]) - centers) / scales)
        )

    def predict(self, targets, z_range, halvings=10):
        """The median and the half-width of the symmetric 95% interval; ten halvings give 1/1000."""
        cdf, (low, high) = self.cdf_at(targets), np.outer(z_range, np.ones(len(targets)))
        median = bisect(lambda z: cdf(z) - 0.5, low, high, halvings)
        room = np.minimum(median - low, high - median)
        return median, bisect(
            lambda x: cdf(median + x) - cdf(median - x) - 0.95, 0 * room, room, halvings
        )


def bisect(rising, low, high, halvings):
    for _ in range(halvings):
        middle = (low + high) / 2
        short = rising(middle) < 0
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2
