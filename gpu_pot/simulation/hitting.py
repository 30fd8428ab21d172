"""The functions that give a max-stable Brown-Resnick field its values at some sites.

The given sites fall into blocks, each of which owes its values to one function. A partition has a
chance in proportion to the product of its blocks' weights. A block's weight is the intensity of its
values, times the chance that its function stays below the other given ones.

References
----------
Dombry, C., Eyi-Minko, F. and Ribatet, M. (2013). Conditional simulation of max-stable processes.
Biometrika 100, 111-124.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, special

from ..backends import get_backend
from ..backends.hashing import Draws
from ..probability.effort import Effort
from ..probability.solving import answer
from .fields import Field
from .max_stable import ExtremalFunctions
from .rejection import by_rejection

MOST_GIVEN = 10  # sites, whose every subset has its own integral


class _Block:
    """One function that has the given values at the sites `inside`, and is lower at the others.

    It is seen from its first site k, as a residual that is N(0, S) at the other given sites.
    """

    def __init__(self, matrix: np.ndarray, log_z: np.ndarray, inside: np.ndarray) -> None:
        self.k, *hit = np.flatnonzero(inside).tolist()
        to_k = matrix[self.k]
        cov = to_k[:, None] + to_k[None, :] - matrix
        self.limits = log_z - log_z[self.k] + to_k
        # The most restrictive site comes first, where its limit costs no rejections.
        below = np.flatnonzero(~inside)
        regression = linalg.solve(cov[np.ix_(hit, hit)], cov[hit]).T if hit else cov[:, :0]
        self.mean = regression @ self.limits[hit]
        given_hit = cov - regression @ cov[hit]
        scores = (self.limits - self.mean)[below] / np.sqrt(given_hit[below, below])
        self.below = below[np.argsort(scores)]
        self.cov = given_hit[np.ix_(self.below, self.below)]
        self.room = (self.limits - self.mean)[self.below]
        self.log_weight = self._log_density(cov[np.ix_(hit, hit)], self.limits[hit]) - log_z[self.k]
        self.log_weight += self._log_chance_below()

        # It is also the source of its own proposals.
        self.backend = get_backend("numpy")
        self.size = len(self.below)
        self.work = 1000.0 * self.size

    @staticmethod
    def _log_density(cov: np.ndarray, values: np.ndarray) -> float:
        if not len(values):
            return 0.0
        log_determinant = np.linalg.slogdet(2 * np.pi * cov)[1]
        return float(-(values @ linalg.solve(cov, values) + log_determinant) / 2)

    def _log_chance_below(self) -> float:
        if not len(self.below):
            return 0.0
        effort = Effort.checked(None, None, None, None, "float64", None, 0)
        problem = (self.room, (self.cov + self.cov.T) / 2, None, None, np.inf)
        return float(answer(problem, effort, "numpy", gradient=False, warns=False)["log"])

    def draw(self, draws: Draws, count: int) -> np.ndarray:
        """Draws the residual (count, given sites)."""
        residual = np.tile(self.limits, (count, 1))
        if not self.size:
            return residual
        factor = np.linalg.cholesky(self.cov)

        def propose(count: int) -> np.ndarray:
            # Each site is drawn below its limit in turn. Rejection then undoes the bias of that.
            log_uniform = np.log(draws.backend.to_host(draws.uniform(count, self.size + 1)))
            normal = np.zeros((count, self.size))
            log_chances = np.zeros((count, self.size))
            for i in range(self.size):
                limit = (self.room[i] - normal @ factor[i]) / factor[i, i]
                log_chances[:, i] = special.log_ndtr(limit)
                normal[:, i] = special.ndtri_exp(log_chances[:, i] + log_uniform[:, i])
            return (normal @ factor.T)[log_uniform[:, -1] < log_chances[:, 1:].sum(axis=1)]

        remedy = "They are far from any pattern of the model: give fewer sites"
        drawn = by_rejection(self, count, propose, "the given values", remedy)
        residual[:, self.below] = self.mean[self.below] + drawn
        return residual


class HittingScenarios:
    """The law of the functions that are highest at the given sites. Sets of sites are bit masks."""

    def __init__(self, field: Field, sites: np.ndarray, log_z: np.ndarray) -> None:
        if len(sites) > MOST_GIVEN:
            raise ValueError(
                f"the inverted Brown-Resnick process can be given at most {MOST_GIVEN} values, not "
                f"{len(sites)}: give fewer, or use the GaussianCopula"
            )
        backend = field.backend
        self._field = field
        self._sites = sites
        self._log_z = log_z
        self._on_device = backend.asarray(sites, np.int64)
        self._rows_of_g = field.semivariogram_from(self._on_device)
        matrix = backend.to_host(self._rows_of_g)[:, sites]
        bits = 1 << np.arange(len(sites))
        self._all = int(bits.sum())
        masks = range(1, self._all + 1)
        self._blocks = {mask: _Block(matrix, log_z, mask & bits > 0) for mask in masks}
        # The log of the summed weights of every way to partition each set.
        self._log_total = {0: 0.0}
        for mask in masks:
            self._log_total[mask] = float(special.logsumexp(self._first_blocks(mask)[1]))

    def _first_blocks(self, mask: int) -> tuple[list[int], list[float]]:
        """Gives the blocks that may hold a set's first site, and the log weight of each choice."""
        first_site = mask & -mask
        blocks = [b for b in range(1, mask + 1) if b & first_site and b & mask == b]
        return blocks, [self._blocks[b].log_weight + self._log_total[mask ^ b] for b in blocks]

    def _partitions(self, draws: Draws, count: int) -> Iterator[tuple[int, np.ndarray]]:
        """Draws that many partitions, and yields each block with the draws that have it."""
        left = np.full(count, self._all)
        while left.any():
            uniform = draws.backend.to_host(draws.uniform(count))
            chosen = np.zeros(count, dtype=int)
            for mask in np.unique(left[left > 0]).tolist():
                blocks, log_weights = self._first_blocks(mask)
                cumulative = np.cumsum(special.softmax(log_weights))
                picks = np.searchsorted(cumulative[:-1], uniform[left == mask])
                chosen[left == mask] = np.array(blocks)[picks]
            for block in np.unique(chosen[chosen > 0]).tolist():
                yield block, np.flatnonzero(chosen == block)
            left ^= chosen

    def draw(self, draws: Draws, count: int) -> Iterator[ExtremalFunctions]:
        """Yields the functions of that many fields, completed to all the sites by kriging."""
        field = self._field
        backend = field.backend
        xp = backend.xp
        for mask, rows in self._partitions(draws, count):
            block = self._blocks[mask]
            k = xp.full((len(rows),), int(self._sites[block.k]), dtype=xp.int64)
            residual, to_k = field.draw_residuals(draws, k)
            if len(self._sites) > 1:
                others = backend.asarray(np.delete(np.arange(len(self._sites)), block.k), np.int64)
                at = self._on_device[others]
                cov = field.model.residual_cov(xp, self._rows_of_g[others], to_k[0][at], to_k[0])
                known = backend.asarray(block.draw(draws, len(rows)))[:, others]
                residual = (
                    residual + (known - residual[:, at]) @ backend.invert(cov[:, at])[0] @ cov
                )
            logs = float(self._log_z[block.k]) + residual - to_k
            yield ExtremalFunctions(backend.asarray(rows, np.int64), k, logs)
