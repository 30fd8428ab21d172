"""The choices that are held fixed while a censored likelihood is optimised, to keep it smooth.

They are each integral's order of variables, its tilt, the sites that it leaves out, and its points.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...backends import Backend
from ...backends.batch import Batch, Request, Table
from ...hints import Array
from ...probability.lattice import ladder, lattice_steps
from ...probability.tilting import minimax_tilt

FEWEST_POINTS = 31  # of any integral
_NEGLIGIBLE = 1e-5  # the most that leaving sites out may add to an integral, relatively
_COST_OF_A_QUANTILE = 150  # multiply-adds, for each free coordinate of a point
_LADDER_ALLOWANCE = 0.85  # since the sizes of lattices are rounded up
_OWN_VARIANCE_SHARE = 0.7  # a pilot run is noisy, so the rest is the mean of its kind
_POOLED_VARIANCE_SHARE = 0.3


def take_problems(backend: Backend, batch: Batch, ids: np.ndarray) -> Batch:
    """Gives the batch of some of a batch's integrals."""
    rows = backend.asarray(ids, np.int64)

    def take(array: Array | None) -> Array | None:
        return None if array is None else array[rows]

    return replace(
        batch,
        table=batch.table.take(ids),
        index=batch.index[rows],
        upper=batch.upper[rows],
        order=take(batch.order),
        tilt=take(batch.tilt),
        mixing=take(batch.mixing),
    )


def point_costs(table: Table) -> np.ndarray:
    """Gives the multiply-adds for one point of each integral."""
    free = table["size"] - table["given"]
    return free * (free / 2 + _COST_OF_A_QUANTILE)


@dataclass(frozen=True)
class Plan:
    """How to compute each integral. `Batch` describes the fields that it shares."""

    table: Table
    order: Array | None = None
    tilt: Array | None = None
    radius_tilt: Array | None = None  # a factor on the radius of a t law
    steps: Array | None = None
    shifts: int = 1
    seed: int = 0
    needs_double: bool = False  # some integral is too small for float32
    relative_points: np.ndarray | None = None  # each integral's points, over the mean

    def with_points(self, backend: Backend, points: np.ndarray) -> "Plan":
        """Gives the plan with these numbers of points, and their lattices."""
        steps, first_step = lattice_steps(points, int(self.table["size"].max()) + 1)
        table = self.table.replace(points=points, first_step=first_step)
        return replace(self, table=table, steps=backend.asarray(steps, np.uint32))

    def with_mean_points(self, backend: Backend, mean: float) -> "Plan":
        """Gives the plan with about this many points for an integral on average."""
        assert self.relative_points is not None
        wanted = _LADDER_ALLOWANCE * mean * self.relative_points
        points = ladder(wanted)
        if mean < points.min():  # then the ladder's lowest rung is too high for most
            points[wanted <= FEWEST_POINTS] = FEWEST_POINTS
        return self.with_points(backend, points)

    def apply(self, backend: Backend, batch: Batch, single: bool) -> Batch:
        """Gives the batch as this plan computes it. `single` allows float32."""
        mixing = batch.mixing
        if self.radius_tilt is not None and mixing is not None:
            mixing = backend.xp.stack([mixing[:, 0], self.radius_tilt], axis=1)
        return replace(
            batch,
            table=self.table,
            order=self.order,
            tilt=self.tilt,
            steps=self.steps,
            mixing=mixing,
            shifts=self.shifts,
            seed=self.seed,
            single=single and not self.needs_double,
        )


def without_negligible_sites(
    backend: Backend, plan: Plan, batch: Batch, ids: np.ndarray, log_probability: Array
) -> Plan:
    """Gives the plan with the last coordinates of these integrals cut off.

    It cuts while the chances that they pass their limits add up to a negligible part of the
    integral's probability.
    """
    xp = backend.xp
    width = batch.upper.shape[1]

    def count_kept(part: slice) -> Array:
        some = take_problems(backend, batch, ids[part])
        standard = backend.integrate(some, Request("standard")).standard
        sd = xp.sqrt(xp.sum(standard[:, :width] ** 2, axis=1))
        upper = standard[:, width + 1]
        chances = xp.where(sd > 0, backend.special.ndtr(-upper / xp.maximum(sd, 1.0)), 0.0)
        from_the_end = xp.cumulative_sum(xp.flip(chances, axis=1), axis=1)
        allowed = _NEGLIGIBLE * xp.exp(log_probability[backend.asarray(ids[part], np.int64)])
        return xp.sum(from_the_end > allowed[:, None], axis=1)

    kept = backend.to_host(backend.in_pieces(len(ids), 24 * width**2, count_kept))
    size = plan.table["size"].copy()
    size[ids] = plan.table["given"][ids] + kept
    return replace(plan, table=plan.table.replace(size=size))


def with_tilts(backend: Backend, plan: Plan, batch: Batch, ids: np.ndarray) -> Plan:
    """Gives the plan with minimax tilts for these integrals."""
    tilt = backend.xp.zeros(batch.upper.shape)
    radius_tilt = backend.xp.ones(batch.upper.shape[0])

    def solve(part: slice) -> None:
        some = take_problems(backend, batch, ids[part])
        rows = backend.asarray(ids[part], np.int64)
        standard = backend.integrate(some, Request("standard")).standard
        df = None if some.mixing is None else some.mixing[:, 0]
        tilt[rows], radius_tilt[rows] = minimax_tilt(backend, standard, df)

    for _ in backend.pieces(len(ids), 64 * tilt.shape[1] ** 2, solve):
        pass  # each piece writes its own rows
    return replace(plan, tilt=tilt, radius_tilt=radius_tilt)


def share_points(
    table: Table, variation: np.ndarray, weight: np.ndarray, event_count: int
) -> np.ndarray:
    """Gives each integral's points over the mean, for the least variance at a given cost.

    `variation` is each integrand's coefficient of variation, and `weight` is how much the log of
    each integral counts in the objective. The events' integrals come first.
    """
    variance = variation**2
    for kind in (slice(event_count), slice(event_count, None)):
        pooled = variance[kind].sum() / max(len(variance[kind]), 1)
        variance[kind] = _OWN_VARIANCE_SHARE * variance[kind] + _POOLED_VARIANCE_SHARE * pooled
    costs = point_costs(table)
    points = np.where(costs > 0, weight * np.sqrt((variance + 1e-30) / np.maximum(costs, 1)), 0)
    return points * costs.sum() / max(points @ costs, 1e-300)
