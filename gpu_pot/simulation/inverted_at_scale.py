"""Approximate time steps of the inverted Brown-Resnick process, at any number of sites.

The max-stable field is drawn exactly at some evenly spread anchors. Each function that is the
highest at an anchor then spreads to all the sites, by Vecchia's recursion. That leaves out the
functions that are highest only between the anchors. Each site draws those for itself, so its
margin stays right, and only their dependence between close sites is lost.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..backends import Backend, NotPositiveDefiniteError
from ..backends.hashing import Draws
from ..dependence.kriging import PairsWithinSets
from ..hints import Array
from ..probability.neighbours import max_min_order
from ..processes.inverted import InvertedBrownResnick
from ..processes.process import invalid_variogram
from .fields import VecchiaField
from .inverted import ExactInverted
from .max_stable import ExtremalFunctions
from .steps import StepSampler

ANCHORS = 2000
_NEAR_ANCHORS = 8  # that a site's own function must stay below
_NUMBERS_AT_ONCE = 1 << 22  # fixed, so that every backend draws alike
_TYPICAL_FUNCTIONS = 100  # in one field
_STATED_LEVEL = 100  # on the unit Pareto scale, at which the error is stated


@dataclass(frozen=True)
class _Layout:
    """The anchors, and how the other sites follow from them."""

    anchors: Array
    at_anchors: ExactInverted
    field: VecchiaField
    others: Array
    near: Array  # (others, near anchors)
    to_near: Array  # the semivariogram from each of the others to those
    factors: Array  # of the covariance of the residual there


class _ByAnchors(StepSampler):
    exact = False

    def __init__(
        self, model: InvertedBrownResnick, backend: Backend, sites: np.ndarray, neighbors: int
    ) -> None:
        self.backend = backend
        self.size = len(sites)
        self.work = _TYPICAL_FUNCTIONS * self.size * (30 * neighbors + 2000)
        self._model = model
        self._sites = sites
        self._neighbors = neighbors
        self._order = max_min_order(sites)
        self._layouts: dict[bytes, _Layout] = {}
        self._value_count = 0
        self._own_count = 0  # of those values, the ones from a site's own function

    def _lay_out(self, given: np.ndarray) -> _Layout:
        """Takes the given sites as the first anchors."""
        backend = self.backend
        sites = self._sites
        max_stable = self._model.max_stable
        order = np.r_[given, self._order[~np.isin(self._order, given)]]
        anchors, others = np.split(order, [ANCHORS])
        near = anchors[KDTree(sites[anchors]).query(sites[others], k=_NEAR_ANCHORS)[1]]
        sets = backend.asarray(np.column_stack([others, near]), np.int64)
        variogram = max_stable.variogram
        within = PairsWithinSets(backend, backend.asarray(sites.T), variogram, sets.shape[1])
        matrices = within.matrices(variogram.evaluate(within.pairs(sets, False)))
        to_near = matrices[:, 0, 1:]
        cov = max_stable.residual_cov(backend.xp, matrices[:, 1:, 1:], to_near, to_near)
        try:
            factors = backend.cholesky(cov)
        except NotPositiveDefiniteError:
            raise invalid_variogram(self._model) from None
        return _Layout(
            anchors=backend.asarray(anchors, np.int64),
            at_anchors=ExactInverted(self._model, backend, sites[anchors]),
            field=VecchiaField(backend, max_stable, sites, self._neighbors, order, ANCHORS),
            others=sets[:, 0],
            near=sets[:, 1:],
            to_near=to_near,
            factors=factors,
        )

    def _spread(
        self, layout: _Layout, draws: Draws, added: list[ExtremalFunctions], count: int
    ) -> Array:
        """Gives the largest of each field's functions, as logs (count, I)."""
        xp = self.backend.xp
        rows, k, at_anchors = (xp.concat(list(arrays)) for arrays in zip(*added, strict=True))
        # In order of their fields, so that each field's maximum is over one run of functions.
        rows = self.backend.to_host(rows)
        by_row = np.argsort(rows, kind="stable")
        log_z = xp.full((count, self.size), -math.inf)
        functions_at_once = max(_NUMBERS_AT_ONCE // self.size, 1)
        for start in range(0, len(by_row), functions_at_once):
            some = by_row[start : start + functions_at_once]
            on_device = self.backend.asarray(some, np.int64)
            to_k = layout.field.semivariogram_from(layout.anchors[k[on_device]])
            gaussian = at_anchors[on_device] + to_k[:, layout.anchors]
            logs = layout.field.recursion.draw(draws, len(some), gaussian) - to_k
            runs = np.unique(rows[some], return_index=True, return_counts=True)
            for row, first, length in zip(*runs, strict=True):
                highest = xp.max(logs[first : first + length], axis=0)
                log_z[int(row)] = xp.maximum(log_z[int(row)], highest)
        return log_z

    def _add_own_functions(self, layout: _Layout, draws: Draws, log_z: Array) -> None:
        """Raises each site of one field (I,) by its highest function that no anchor has seen."""
        xp = self.backend.xp
        pending = xp.arange(layout.others.shape[0])
        arrival = xp.zeros(pending.shape[0])  # a function's height is 1 / arrival
        while pending.shape[0]:
            arrival = arrival - xp.log(draws.uniform(pending.shape[0]))
            high_enough = -xp.log(arrival) > log_z[layout.others[pending]]
            pending = pending[high_enough]
            arrival = arrival[high_enough]
            log_height = -xp.log(arrival)
            normal = draws.normal(pending.shape[0], 1, _NEAR_ANCHORS)
            residual = xp.sum(layout.factors[pending] * normal, axis=2)
            at_near = log_height[:, None] + residual - layout.to_near[pending]
            unseen = xp.all(at_near < log_z[layout.near[pending]], axis=1)
            raised = layout.others[pending[unseen]]
            log_z[raised] = log_height[unseen]
            self._own_count += raised.shape[0]
            pending = pending[~unseen]
            arrival = arrival[~unseen]
        self._value_count += self.size

    def steps(self, draws: Draws, count: int) -> Array:
        return self.steps_given(draws, count, np.zeros(0, dtype=int), np.zeros(0))

    def steps_given(self, draws: Draws, count: int, sites: np.ndarray, logs: np.ndarray) -> Array:
        key = sites.tobytes()
        if key not in self._layouts:
            self._layouts[key] = self._lay_out(sites)
        layout = self._layouts[key]
        added: list[ExtremalFunctions] = []
        layout.at_anchors.log_fields(draws, count, np.arange(len(sites)), logs, added)
        log_z = self._spread(layout, draws, added, count)
        for row in range(count):
            self._add_own_functions(layout, draws, log_z[row])
        return self.backend.xp.exp(-log_z)

    def about_approximation(self) -> list[str]:
        share = self._own_count / max(self._value_count, 1)
        # Two sites that share such a function count it twice in the exponent of their joint chance.
        shortfall = 1 - _STATED_LEVEL**-share
        return [
            f"the draws are approximate: they are exact at {ANCHORS:,} sites, and {share:.1%} of "
            "the values between those lack part of their dependence. So two close sites pass the "
            f"1-in-{_STATED_LEVEL}-step level together up to about {shortfall:.0%} too seldom"
        ]


def inverted_sampler(
    model: InvertedBrownResnick, backend: Backend, sites: np.ndarray, neighbors: int | None
) -> StepSampler:
    """Gives the model's sampler. It is exact with no `neighbors`, or if every site is an anchor."""
    if neighbors is None or len(sites) <= ANCHORS:
        return ExactInverted(model, backend, sites)
    return _ByAnchors(model, backend, sites, neighbors)
