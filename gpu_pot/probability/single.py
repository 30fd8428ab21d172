"""One ordinary normal probability from the host's arrays, with none of a batch's bookkeeping.

Code written for SciPy asks for these in a loop. The rules are those of `Sampler`, and so are the
answers. Anything out of the ordinary is left to the general path, as is bad input.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.batch import REGULAR, Batch, Request, Table
from . import effort as rules
from .complement.near_one import RARE, RARE_FOR_QUADRATURE
from .effort import Effort, kernel_seed
from .lattice import steps_of_one
from .reliability import can_hide_corners, is_degenerate

_MOST_SIZE = 2000  # beyond which the general path costs nothing more, beside the kernels
_MOST_REACH = 30  # standard deviations, of a limit that is finite
_LEAST_WIDTH = 1e-3
_VARIANCES = (1e-100, 1e100)
_ASYMMETRY = 1e-7  # on the correlation scale
# Two coordinates get a rule that is exact to rounding, unless its two shifts show otherwise.
_PAIR_POINTS = 128
_PAIR_SMOOTHING = 8
_PAIR_RTOL = 3e-13
_PAIR_MOST_CORRELATION = 0.99
_VALUE = Request()


class Answer(NamedTuple):
    """A finished probability."""

    log: float
    rel_error: float


class Estimate(NamedTuple):
    """What one run of the kernels gives."""

    log: float
    error: float  # relative, over the shifts
    log_square: float


class _Problem(NamedTuple):
    """A box about a mean of 0, as a batch of one."""

    backend: Backend
    cov: np.ndarray  # (1, d, d)
    sd: np.ndarray  # (d,)
    upper: np.ndarray  # (1, d)
    lower: np.ndarray | None
    reach: float  # of the furthest finite limit, in standard deviations

    def _run(self, batch: Batch) -> list[float]:
        """Gives the log of each shift, the log square and the status, with one wait at most."""
        backend = self.backend
        if backend.is_on_host:
            out = backend.integrate(batch, _VALUE)
            return [*out.logs[0].tolist(), float(out.log_square[0]), out.status[0]]
        arrays = {name: value for name, value in vars(batch).items() if type(value) is np.ndarray}
        uploaded = {name: backend.asarray(value, value.dtype) for name, value in arrays.items()}
        out = backend.integrate(replace(batch, **uploaded), _VALUE)  # type: ignore[arg-type]
        return backend.to_host(
            backend.xp.concat([out.logs[0], out.log_square, out.status])
        ).tolist()

    def integrate(self, points: int, **rule: int) -> Estimate | None:
        size = len(self.sd)
        index = np.arange(size, dtype=np.int32)[None]
        steps = steps_of_one(points, size + 1)
        table = Table.of_one(size, points)
        batch = Batch(table, self.cov, index, self.upper, self.lower, steps=steps, **rule)  # type: ignore[arg-type]
        *logs, log_square, status = self._run(batch)
        if status != REGULAR or not math.isfinite(sum(logs)):
            return None
        highest = max(logs)
        log = highest + math.log(sum([math.exp(each - highest) for each in logs]) / len(logs))
        squares = sum([math.expm1(each - log) ** 2 for each in logs])
        error = math.sqrt(squares / (len(logs) * (len(logs) - 1)))
        return Estimate(log, error, log_square)

    def thinnest_layer(self) -> float:
        """Gives the least standard deviation that one coordinate keeps, given another."""
        squares = (self.cov[0] / self.sd / self.sd[:, None]) ** 2
        squares.flat[:: len(self.sd) + 1] = 0
        return math.sqrt(max(1 - squares.max(), 0))


def _plain_array(values: object, shapes: tuple[tuple[int, ...], ...] | None) -> np.ndarray | None:
    if not isinstance(values, list | tuple | float | int) and type(values) is not np.ndarray:
        return None
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        return None
    is_plain = array.dtype.kind in "fiu" and (shapes is None or array.shape in shapes)
    return array.astype(float, copy=False) if is_plain else None


def _symmetric(cov: np.ndarray, sd: np.ndarray) -> np.ndarray | None:
    if (cov == cov.T).all():
        return cov
    is_close = (np.abs(cov - cov.T) < _ASYMMETRY * sd * sd[:, None]).all()
    return (cov + cov.T) / 2 if is_close else None


def _ordinary_problem(
    backend: Backend, upper: object, cov: object, lower: object, mean: object
) -> _Problem | None:
    matrix = _plain_array(cov, None)
    if matrix is None or matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1] <= _MOST_SIZE:
        return None
    shapes = ((len(matrix),), ())
    high = _plain_array(upper, shapes)
    low = _plain_array(-math.inf if lower is None else lower, shapes)
    centre = _plain_array(0.0 if mean is None else mean, shapes)
    variances = matrix.diagonal().tolist()
    least, most = _VARIANCES
    if (
        high is None
        or low is None
        or centre is None
        or not all(least < v < most for v in variances)
    ):
        return None
    if mean is not None and not math.isfinite(centre.sum()):
        return None
    sd = np.sqrt(variances)
    centre = centre + np.zeros((1, len(sd)))
    high = high - centre
    low = low - centre

    reach = 0.0
    has_lower = False
    for a, b in zip((low / sd)[0].tolist(), (high / sd)[0].tolist(), strict=True):
        if not b - a > _LEAST_WIDTH or (a == -math.inf and b == math.inf):
            return None
        has_lower = has_lower or a > -math.inf
        reach = max(reach, abs(a) if a > -math.inf else 0, abs(b) if b < math.inf else 0)
    if reach > _MOST_REACH or (matrix := _symmetric(matrix, sd)) is None:
        return None
    return _Problem(backend, matrix[None], sd, high, low if has_lower else None, reach)


def _of_pair(problem: _Problem) -> Answer | None:
    """Gives the probability of one or two coordinates."""
    if len(problem.sd) == 2 and abs(problem.cov[0, 0, 1]) > _PAIR_MOST_CORRELATION * math.prod(
        problem.sd.tolist()
    ):
        return None
    estimate = problem.integrate(_PAIR_POINTS, shifts=2, smoothing=_PAIR_SMOOTHING)
    if estimate is None or estimate.error > _PAIR_RTOL or estimate.log > -RARE_FOR_QUADRATURE:
        return None
    return Answer(estimate.log, 0.0)


def _of_more(problem: _Problem, effort: Effort) -> Answer | Estimate | None:
    """Gives the probability of three or more."""
    size = len(problem.sd)
    is_fixed = effort.quadrature and size == rules.QUADRATURE_SIZE
    shifts = rules.QUADRATURE_SHIFTS if is_fixed else effort.shifts
    smoothing = rules.QUADRATURE_SMOOTHING if is_fixed else 0
    single = problem.backend.has_single and effort.precision != "float64" and not is_fixed
    points = rules.QUADRATURE_POINTS if is_fixed else effort.points
    seed = effort.seed
    cap = effort.max_points if effort.rtol else min(effort.max_points, rules.QUADRATURE_CAP)
    is_first = True
    while True:
        rule = {"shifts": shifts, "seed": 0 if is_fixed else seed, "smoothing": smoothing}
        estimate = problem.integrate(points, single=single, **rule)
        if estimate is None:
            return None
        log, error, log_square = estimate
        count = points * shifts
        allowed = float(effort.allowed_error(log))
        if is_fixed and effort.rtol is None:
            allowed = rules.QUADRATURE_RTOL
        if is_first:
            is_near_one = log > math.log1p(-(RARE_FOR_QUADRATURE if is_fixed else RARE))
            tilts = effort.tilt is None and rules.is_worth_tilting(size, count, log, error, allowed)
            if is_near_one or tilts:
                return estimate
        if is_degenerate(count * math.exp(min(2 * log - log_square, 0)), count):
            return estimate if is_first else None
        is_first = False

        rounding = rules.rounding_error(single, size, log)
        needed = max(error, min(allowed, rules.LOOSEST_NEED)) if effort.rtol else error
        may_refine = single and effort.precision == "auto"
        if may_refine and rules.is_too_coarse(rounding, needed):
            single = False
            continue
        error = rules.quadrature_error(error) if is_fixed else error
        if can_hide_corners(count, error, 0.0):
            remote = 1.0 if is_fixed else math.erfc(problem.reach / math.sqrt(2)) / 2
            if can_hide_corners(count, error, min(remote, problem.thinnest_layer())):
                return None
        if math.hypot(error, rounding) <= allowed:
            return Answer(min(log, 0.0), math.hypot(error, rounding))
        if points >= cap or not rules.is_short_of(error, rounding, allowed):
            return None
        points, smoothing = map(
            int, rules.next_rule(size, True, points, smoothing, error / allowed, cap)
        )
        single = single and not (may_refine and rules.is_too_coarse(rounding, allowed))
        seed = kernel_seed(seed)


def ordinary_answer(
    backend: Backend, upper: object, cov: object, lower: object, mean: object, effort: Effort
) -> Answer | Estimate | None:
    """Gives an answer that has converged, if this is one ordinary problem.

    If its first estimate shows that it is not, it gives that, which `Sampler` need not make again.
    """
    if effort.complement or effort.tilt or effort.resample:
        return None
    problem = _ordinary_problem(backend, upper, cov, lower, mean)
    if problem is None:
        return None
    return _of_pair(problem) if len(problem.sd) <= 2 else _of_more(problem, effort)
