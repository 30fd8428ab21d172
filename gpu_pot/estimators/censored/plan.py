"""The choices that are held fixed while a censored likelihood is optimised, to keep it smooth:
each integral's order of variables, its tilt, the coordinates that it leaves out, and its points."""

from dataclasses import dataclass, replace

import numpy as np

from ...backends import Backend
from ...backends.batch import Array, Batch, Request, Table
from ...probability.lattice import ladder, lattice_steps
from ...probability.tilting import minimax_tilt

PILOT_POINTS = 61
NEGLIGIBLE = 1e-5  # the most that leaving coordinates out may add to an integral, relatively
ROUGH = 0.7  # the spread of an integrand, over its mean, from which tilting pays


def take_problems(backend: Backend, batch: Batch, ids: np.ndarray) -> Batch:
    at = backend.asarray(ids, np.int64)
    rows = {name: getattr(batch, name) for name in ("index", "upper", "order", "tilt", "mixing")}
    return replace(
        batch, table=batch.table.take(ids), **{k: a[at] for k, a in rows.items() if a is not None}
    )


def point_costs(table: Table) -> np.ndarray:
    """Multiply-adds for one point of each integral."""
    free = table["size"] - table["given"]
    return free * (free / 2 + 150)


@dataclass(frozen=True)
class Plan:
    table: Table
    order: Array = None
    tilt: Array = None
    factor: Array = None  # on the t radius
    steps: Array = None
    shifts: int = 1
    seed: int = 0
    remote: bool = False  # some integral is so small that it needs float64
    need: np.ndarray | None = None  # each integral's points, over the mean

    def with_points(self, backend: Backend, points: np.ndarray) -> "Plan":
        steps, first_step = lattice_steps(points, int(self.table["size"].max()) + 1)
        table = self.table.replace(points=points, first_step=first_step)
        return replace(self, table=table, steps=backend.asarray(steps, np.uint32))

    def with_mean_points(self, backend: Backend, mean: float) -> "Plan":
        assert self.need is not None
        return self.with_points(backend, ladder(0.85 * mean * self.need))

    def apply(self, backend: Backend, batch: Batch, single: bool) -> Batch:
        if self.factor is not None and batch.mixing is not None:
            batch = replace(
                batch, mixing=backend.xp.stack([batch.mixing[:, 0], self.factor], axis=1)
            )
        settings = {
            k: getattr(self, k) for k in ("table", "order", "tilt", "steps", "shifts", "seed")
        }
        return replace(batch, single=single and not self.remote, **settings)


def without_negligible(
    backend: Backend, plan: Plan, batch: Batch, ids: np.ndarray, log: Array
) -> Plan:
    """Cuts off the last coordinates of these integrals while the chances that they pass their
    limits add up to a negligible part of the probability, whose log is given."""
    xp, width = backend.xp, batch.upper.shape[1]

    def kept(part: slice) -> Array:
        some = take_problems(backend, batch, ids[part])
        form = backend.integrate(some, Request("standard")).standard
        sd = xp.sqrt(xp.sum(form[:, :width] ** 2, axis=1))
        tails = xp.where(
            sd > 0, backend.special.ndtr(-form[:, width + 1] / xp.maximum(sd, 1.0)), 0.0
        )
        allowed = NEGLIGIBLE * xp.exp(log[backend.asarray(ids[part], np.int64)])
        return xp.sum(xp.cumulative_sum(xp.flip(tails, axis=1), axis=1) > allowed[:, None], axis=1)

    size = plan.table["size"].copy()
    size[ids] = plan.table["given"][ids] + backend.to_host(
        backend.in_pieces(len(ids), 24 * width**2, kept)
    )
    return replace(plan, table=plan.table.replace(size=size))


def with_tilts(backend: Backend, plan: Plan, batch: Batch, ids: np.ndarray) -> Plan:
    xp = backend.xp
    tilt, factor = xp.zeros(batch.upper.shape), xp.ones(batch.upper.shape[0])

    def solve(part: slice) -> None:
        some, at = take_problems(backend, batch, ids[part]), backend.asarray(ids[part], np.int64)
        form = backend.integrate(some, Request("standard")).standard
        tilt[at], factor[at] = minimax_tilt(
            backend, form, None if some.mixing is None else some.mixing[:, 0]
        )

    for _ in backend.pieces(len(ids), 64 * tilt.shape[1] ** 2, solve):
        pass
    return replace(plan, tilt=tilt, factor=factor)


def share_points(table: Table, spread: np.ndarray, weight: np.ndarray, n_events: int) -> np.ndarray:
    """Each integral's points over the mean, for the least variance at a given cost."""
    variance = spread**2
    for kind in (slice(n_events), slice(n_events, None)):
        variance[kind] = 0.7 * variance[kind] + 0.3 * variance[kind].mean()  # a pilot is noisy
    costs = point_costs(table)
    need = np.where(costs > 0, weight * np.sqrt((variance + 1e-30) / np.maximum(costs, 1)), 0)
    return need * costs.sum() / max(need @ costs, 1e-300)
