"""Sends each box of a batch to the method that suits it, and gathers the answers."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .. import work
from ..backends import Backend, NotPositiveDefiniteError, deliver, get_backend
from ..doubts import warn
from ..hints import Array
from ..memory import check_memory
from .boxes import Boxes, batch_index, make_boxes
from .complement.near_one import is_near_one, solve_near_one
from .effort import Effort, kernel_seed
from .estimates import Estimates
from .exact import solve_exactly
from .neighbours import check_neighbours
from .particles.large_boxes import Approximations, LargeAnswer, large_problems, site_covariance
from .particles.long_boxes import resample
from .sampling import Sampler
from .single import Answer, Estimate, ordinary_answer

_BYTES_PER_ENTRY = 60  # of a covariance, over all the arrays of its size


def _check_unfactorised(boxes: Boxes, sampled: np.ndarray, gradient: bool) -> None:
    """Checks the covariances that the kernels will not factorise in full, and so not vouch for."""
    backend = boxes.backend
    count, d, _ = boxes.corr.shape
    seen = np.zeros(count, dtype=bool)
    seen[boxes.matrix[sampled & (boxes.size == d)]] = True
    rest = np.flatnonzero(~seen)
    if d == 1 or not len(rest):
        return
    try:
        backend.cholesky(boxes.corr[backend.asarray(rest, np.int64)])
    except NotPositiveDefiniteError:
        least = boxes.smallest_eigenvalues(rest)
        if gradient:
            name = boxes.name_matrix(rest[np.argmin(least)])
            raise ValueError(
                f"{name} is singular, and a gradient needs it positive definite"
            ) from None


def _solve(boxes: Boxes, effort: Effort, gradient: bool, first: Estimate | None) -> Estimates:
    """Solves each problem exactly, on lattices, by resampling, or by way of its complement."""
    out = Estimates(boxes, gradient)
    live = ~boxes.empty
    sampled = live & (boxes.size > 2)
    _check_unfactorised(boxes, sampled, gradient)
    if effort.resample and sampled.any():
        asked = np.flatnonzero(sampled)
        solved = asked[resample(boxes, asked, effort, out)]
        # Particles miss the rare corners that hold 1 - P, just as a lattice does.
        sampled[solved] = is_near_one(boxes, effort, boxes.backend.to_host(out.log))[solved]
    log = np.full(len(live), -math.inf)  # first estimates, to tell which are near 1
    exact = np.flatnonzero(live & (boxes.size <= 2) & (boxes.size > 0))
    if len(exact):
        solve_exactly(boxes, exact, out)
        log[exact] = boxes.backend.to_host(out.log)[exact]
    if sampled.any():
        sampler = Sampler(boxes, effort, out)
        sampler.start(np.flatnonzero(sampled), first)
        log[sampled] = sampler.log[sampled]

    near_one = is_near_one(boxes, effort, log)
    ordinary = np.flatnonzero(sampled & ~near_one)
    if len(ordinary):
        sampler.try_tilting(ordinary)
        is_long = sampler.will_resample(ordinary)
        is_long[is_long] = resample(boxes, ordinary[is_long], effort, out)
        ordinary = ordinary[~is_long]
        sampler.finish(ordinary)
        sampler.judge(ordinary)
    if effort.complement:
        out.take_complement(np.flatnonzero(~near_one))
    if near_one.any():
        solve_near_one(boxes, np.flatnonzero(near_one), effort, out)
    return out


def _converged(boxes: Boxes, effort: Effort, out: Estimates) -> Array:
    """Says which answers can be trusted, and meet any tolerance."""
    converged = out.rel_error <= (effort.rtol or math.inf)
    for ids in out.doubts.values():
        converged[boxes.backend.asarray(ids, np.int64)] = False
    return converged


def _warnings(
    shape: tuple[int, ...], effort: Effort, errors: np.ndarray, doubts: dict[str, np.ndarray]
) -> list[str]:
    """Says in words why some answers of a batch did not converge."""
    messages = []
    if effort.rtol is not None and not effort.atol:
        unmet = np.sum(errors > effort.rtol)
        if unmet:
            messages.append(
                f"rtol={effort.rtol:g} was not met by {unmet} of {len(errors)} problems with at "
                f"most {effort.max_points} points a shift. The worst has {errors.max():.2g}"
                f"{batch_index(int(errors.argmax()), shape)}. Raise max_points or rtol."
            )
    for reason, ids in doubts.items():
        subject = "The probability"
        if shape:
            first = batch_index(int(ids[0]), shape)
            subject = f"{len(ids)} of {len(errors)} probabilities, the first{first},"
        messages.append(f"{subject} did not converge: {reason}.")
    return messages


def _gradients(boxes: Boxes, out: Estimates) -> dict[str, Array]:
    """Gives the gradients by name, back in the user's order and on the user's scale."""
    backend = boxes.backend
    xp = backend.xp
    sd = boxes.sd[backend.asarray(boxes.matrix, np.int64)]
    scale = 1 / xp.where(sd > 0, sd, 1.0)
    d_upper, d_lower, d_cov = out.d_upper, out.d_lower, out.d_cov
    if np.any(boxes.size < sd.shape[1]):
        place = xp.argsort(boxes.index, axis=1)
        row = xp.arange(sd.shape[0])[:, None]
        d_upper = d_upper[row, place]
        d_lower = d_lower[row, place]
        d_cov = d_cov[row[:, None], place[:, :, None], place[:, None, :]]
    with backend.quiet():
        d_cov = d_cov * scale[:, None, :] * scale[:, :, None]
        return {"d_upper": d_upper * scale, "d_lower": d_lower * scale, "d_cov": d_cov}


def answer(
    inputs: tuple[object, ...],
    effort: Effort,
    choice: str | Backend | None,
    gradient: bool,
    warns: bool = True,
) -> dict[str, Any]:
    """Gives the fields of a result. `inputs` are upper, cov, lower, mean and df.

    `choice` is the backend. A caller who turns `warns` off must read `converged`, and warn in its
    own terms.
    """
    upper, cov, lower, mean, df = inputs
    needed = work.of_boxes(cov, (upper, lower, mean), effort.likely_points)
    backend = get_backend(choice, *inputs, work=needed)
    quick = None
    if df is math.inf and not gradient:
        quick = ordinary_answer(backend, upper, cov, lower, mean, effort)
    if isinstance(quick, Answer):
        log = np.float64(quick.log)
        numbers = {"value": np.exp(log), "log": log, "rel_error": np.float64(quick.rel_error)}
        return numbers | {"converged": np.True_, "backend": backend.name}

    xp = backend.xp
    boxes = make_boxes(backend, *inputs)
    out = _solve(boxes, effort, gradient, quick)
    converged = _converged(boxes, effort, out)
    if warns and (out.doubts or effort.rtol):
        warn(*_warnings(boxes.shape, effort, backend.to_host(out.rel_error), out.doubts))
    with backend.quiet():
        value = xp.exp(out.log)
    arrays = {"value": value, "log": out.log, "rel_error": out.rel_error, "converged": converged}
    if gradient:
        arrays |= _gradients(boxes, out)
    fields: dict[str, Array | str] = {"backend": backend.name}
    for name, array in arrays.items():
        shaped = xp.reshape(array, (*boxes.shape, *array.shape[1:]))
        fields[name] = deliver(backend, shaped, *inputs)
    return fields


def _approximately(
    inputs: tuple[object, ...], effort: Effort, backend: Backend, neighbors: int
) -> dict[str, Any]:
    """Gives the fields of a result by Vecchia's approximation, one problem at a time."""
    shape, problem_at = large_problems(inputs)
    approximations = Approximations(backend, neighbors)
    answers = []
    for flat in range(math.prod(shape)):
        problem = problem_at(flat)
        own = replace(effort, seed=kernel_seed(effort.seed, flat))
        if problem.is_empty or not problem.covariance.size:
            is_zero = problem.is_empty != effort.complement
            answers.append(LargeAnswer(-math.inf if is_zero else 0.0, 0.0, 0.0, None))
        elif problem.covariance.size <= neighbors + 1:  # so there is nothing to leave out
            box = problem.box
            whole = problem.covariance.matrix()
            sd = np.sqrt(whole.diagonal())
            exact = answer(
                (box.upper * sd, whole, box.lower * sd, None, box.df), own, backend, False
            )
            doubt = None if exact["converged"] else "see the warning before this one"
            answers.append(LargeAnswer(exact["log"], exact["rel_error"], 0.0, doubt))
        else:
            with backend.quiet():
                answers.append(approximations.solve(problem, own))

    log, error, bias = np.array([each[:3] for each in answers]).reshape(-1, 3).T
    reasons = np.array([each.doubt or "" for each in answers], dtype=object)
    doubts = {
        reason: np.flatnonzero(reasons == reason) for reason in dict.fromkeys(reasons) if reason
    }
    warn(*_warnings(shape, effort, error, doubts))
    converged = (error <= (effort.rtol or math.inf)) & (reasons == "")
    arrays = {
        "value": np.exp(log),
        "log": log,
        "rel_error": error,
        "bias": bias,
        "converged": converged,
    }
    return {"backend": backend.name} | {
        name: deliver(backend, backend.asarray(array.reshape(shape), array.dtype), *inputs)
        for name, array in arrays.items()
    }


def answer_at_any_size(
    inputs: tuple[object, ...], effort: Effort, choice: str | None, neighbors: object, sites: object
) -> dict[str, Any]:
    """Does as `answer`, but the covariance may be a function of sites, or be approximated."""
    count = check_neighbours(neighbors)
    upper, cov, *others = inputs
    if callable(cov) or sites is not None:
        cov = site_covariance(cov, sites)
        if count is None:
            what = f"a covariance of {cov.size:,} sites"
            check_memory(
                get_backend("numpy"), _BYTES_PER_ENTRY * cov.size**2, what, "give neighbors=30"
            )
            cov = cov.matrix()
    if count is None:
        return answer((upper, cov, *others), effort, choice, gradient=False)
    return _approximately((upper, cov, *others), effort, get_backend(choice, *inputs), count)
