"""Densities whose answers are known, for the searches and samplers."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from epistrata.analysis.density import GaussNewton, States


def states_at(points, log_density):
    return States(points, log_density, np.isfinite(log_density), np.zeros((len(points), 0, 0)))


class WithoutWalk:
    lanes = 8
    is_cut = False
    steps = np.zeros(0, int)

    def evaluate(self, points, gains=None):
        return self.with_gradient(points)[0]

    def gauss_newton(self, point):
        states, gradient = self.with_gradient(point[None])
        return GaussNewton(
            states.log_density[0],
            gradient[0],
            self.curvature(point),
            states.features[0],
            np.zeros((0, 0, len(point))),
        )

    def windows(self):
        return []

    def accurate_for(self, points):
        return self


@dataclass
class Hills(WithoutWalk):
    """Round normals. Beyond two dimensions, the shares hold only if the sds are equal."""

    centres: tuple = ((-1.5, 0), (1.5, 0))
    shares: tuple = (0.75, 0.25)
    sds: tuple = (0.05, 0.05)

    def terms(self, points):
        offsets, variances = points[:, None] - np.array(self.centres), np.square(self.sds)
        logs = np.log(self.shares / variances) - (offsets**2).sum(axis=-1) / variances / 2
        return logs, -offsets / variances[:, None]

    def with_gradient(self, points, gains=None):
        logs, slopes = self.terms(points)
        gradient = (softmax(logs, axis=1)[..., None] * slopes).sum(axis=1)
        return states_at(points, np.logaddexp.reduce(logs, axis=1)), gradient

    def curvature(self, point):
        return np.eye(len(point)) / self.sds[self.nearest(point[None])[0]] ** 2

    def nearest(self, points):
        return self.terms(points)[0].argmax(axis=1)


@dataclass
class Coarse(Hills):
    """Its solver is always found wanting, until it has been refined this often."""

    refinements: float = np.inf

    def accurate_for(self, points):
        if len(points) == 1 or not self.refinements:
            return self
        shifted = tuple((x, y + 0.02) for x, y in self.centres)
        return replace(self, centres=shifted, refinements=self.refinements - 1)


class Funnel(WithoutWalk):
    """Neal's: x is standard normal, and y is normal with the standard deviation exp(x)."""

    def with_gradient(self, points, gains=None):
        x, y = points.T
        score = y * np.exp(-x)
        log = -(x**2) / 2 - x - score**2 / 2
        return states_at(points, log), np.c_[score**2 - 1 - x, -score * np.exp(-x)]

    def curvature(self, point):
        return np.diag([1, np.exp(-2 * point[0])])


class Skewed(WithoutWalk):
    """The logarithms of independent gamma variables of shape 3. Each has one long tail."""

    def with_gradient(self, points, gains=None):
        return states_at(points, (3 * points - np.exp(points)).sum(axis=1)), 3 - np.exp(points)

    def curvature(self, point):
        return np.diag(np.exp(point))
