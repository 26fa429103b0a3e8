"""The ridge on which the tight parameters follow the loose ones.

In the main model a lower fatality rate means more infections behind the same deaths, and so more
feedback from immunity. That moves the walk's steps, and also turns their covariance: in France its
axes change up to thirty-fold across the prior. No fixed mass matrix suits all of that.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, logit

from ..density import Density
from ..search import Optimum, descend
from .maps import LOOSE_SD, Image, matrix_root

# Shares of the spine's range at which the ridge is found, closer together near the bounds.
_KNOTS = 0.5 - 0.497 * np.cos(np.linspace(0, np.pi, 9))
_POWERS = np.arange(6)
# This far below the optimum no chain will go, so the ridge is continued straight.
_NEGLIGIBLE_LOG_DENSITY = 15


@dataclass(frozen=True, eq=False)
class Ridge:
    """tight point = M(s) @ [tight position, shares of the loose ranges, 1].

    M is a polynomial in s, the share of one loose parameter: the spine.
    """

    tight: np.ndarray
    loose: np.ndarray
    spine: int
    """An index into `loose`."""
    coefficients: np.ndarray
    """[power, tight parameter, column]"""

    @classmethod
    def traced(cls, density: Density, optimum: Optimum) -> Self | None:
        """Follow the loose parameter that changes the curvature most, if there is one."""
        is_loose = np.diag(optimum.covariance) > LOOSE_SD**2
        if is_loose.all() or not is_loose.any():
            return None
        tracer = _Tracer(density, optimum, np.flatnonzero(~is_loose), np.flatnonzero(is_loose))
        spine = max(range(len(tracer.loose)), key=tracer.change_along)
        matrices = np.array([tracer.matrix(knot) for knot in tracer.knots_along(spine)])
        basis = (2 * _KNOTS[:, None] - 1) ** _POWERS
        coefficients = np.tensordot(np.linalg.pinv(basis), matrices, 1)
        ridge = cls(tracer.tight, tracer.loose, spine, coefficients)
        roots = ridge._matrices(np.linspace(0, 1, 201))[0][..., : len(tracer.tight)]
        # The map must be one to one, which a polynomial through uneven knots may spoil.
        relative = np.linalg.solve(tracer.root, roots)
        return ridge if np.linalg.eigvalsh(relative).min() > 0.01 else None

    def forward(self, position: np.ndarray) -> Image:
        size, shares = len(self.tight), expit(position[..., self.loose])
        matrix, change = self._matrices(shares[..., self.spine])
        inputs = np.concatenate([position[..., self.tight], shares, shares[..., :1] ** 0], axis=-1)
        point = position.copy()
        point[..., self.tight] = (matrix @ inputs[..., None])[..., 0]

        def pull_back(gradient: np.ndarray) -> np.ndarray:
            by_tight = gradient[..., None, self.tight]
            by_input = (by_tight @ matrix)[..., 0, :]
            growth = np.linalg.solve(matrix[..., :size], change[..., :size]).trace(0, -2, -1)
            by_input[..., size + self.spine] += (by_tight @ change @ inputs[..., None])[..., 0, 0]
            by_input[..., size + self.spine] += growth
            pulled = gradient.copy()
            pulled[..., self.tight] = by_input[..., :size]
            pulled[..., self.loose] += by_input[..., size:-1] * shares * (1 - shares)
            return pulled

        return Image(point, np.linalg.slogdet(matrix[..., :size])[1], pull_back)

    def inverse(self, point: np.ndarray) -> np.ndarray:
        size, shares = len(self.tight), expit(point[..., self.loose])
        matrix = self._matrices(shares[..., self.spine])[0]
        centre = matrix[..., size:-1] @ shares[..., None] + matrix[..., -1:]
        position = point.copy()
        offset = point[..., self.tight, None] - centre
        position[..., self.tight] = np.linalg.solve(matrix[..., :size], offset)[..., 0]
        return position

    def _matrices(self, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """M and its derivative."""
        basis = (2 * share[..., None] - 1) ** _POWERS
        flat = self.coefficients.reshape(len(_POWERS), -1)
        shape = (*share.shape, *self.coefficients.shape[1:])
        slopes = 2 * _POWERS[1:] * basis[..., :-1]
        return (basis @ flat).reshape(shape), (slopes @ flat[1:]).reshape(shape)


class _Tracer:
    def __init__(
        self, density: Density, top: Optimum, tight: np.ndarray, loose: np.ndarray
    ) -> None:
        self.density, self.top, self.tight, self.loose = density, top, tight, loose
        self.root = np.linalg.cholesky(self._covariance(top))

    def change_along(self, spine: int) -> float:
        """How much the tight parameters' spread changes over a likely move of a loose one."""
        index = self.loose[spine]
        here = self.top.point[index]
        moved = here - np.copysign(1.5 * self.top.covariance[index, index] ** 0.5, here)
        stretch = self._stretch(self._move(self.top, spine, expit(moved)))
        return float((np.log(np.linalg.eigvalsh(stretch)) ** 2).sum())

    def knots_along(self, spine: int) -> list[Optimum]:
        here = expit(self.top.point[self.loose[spine]])
        found = {}
        for side in (_KNOTS[here > _KNOTS][::-1], _KNOTS[here <= _KNOTS]):
            last = self.top
            for share in side:
                found[share] = last = self._move(last, spine, share)
        return [found[share] for share in _KNOTS]

    def matrix(self, knot: Optimum) -> np.ndarray:
        follow = self._follow(knot)
        centre = knot.point[self.tight] - follow @ expit(knot.point[self.loose])
        return np.column_stack([self.root @ self._stretch(knot), follow, centre])

    def _move(self, last: Optimum, spine: int, share: float) -> Optimum:
        index = self.loose[spine]
        start = last.point.copy()
        start[self.tight] += self._follow(last)[:, spine] * (share - expit(start[index]))
        start[index] = logit(share)
        if last.log_density > self.top.log_density - _NEGLIGIBLE_LOG_DENSITY and (
            found := descend(self.density, start, moving=self.tight)
        ):
            return found
        # The curvature is by the logit, so it is rescaled to keep the ridge's direction.
        scale = np.ones(len(start))
        scale[index] = share * (1 - share) / (expit(last.point[index]) * expit(-last.point[index]))
        return Optimum(start, -np.inf, last.curvature * np.outer(scale, scale))

    def _covariance(self, knot: Optimum) -> np.ndarray:
        return np.linalg.inv(knot.curvature[np.ix_(self.tight, self.tight)])

    def _stretch(self, knot: Optimum) -> np.ndarray:
        """The symmetric map from the spread at the top to that at a knot: the least motion."""
        inverse = np.linalg.inv(self.root)
        return matrix_root(inverse @ self._covariance(knot) @ inverse.T)

    def _follow(self, knot: Optimum) -> np.ndarray:
        """The derivative of the tight parameters by the loose ones' shares."""
        shares = expit(knot.point[self.loose])
        coupling = knot.curvature[np.ix_(self.tight, self.loose)]
        return -self._covariance(knot) @ coupling / (shares * (1 - shares))
