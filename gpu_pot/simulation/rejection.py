"""Rejection sampling in rounds, which gives up early where it would never finish."""

import math
from collections.abc import Callable
from typing import Protocol

from ..backends import Backend
from ..hints import Array

_MOST_WORK = 1e13  # multiply-adds, which is several minutes of one core
_MOST_TRIES = 1e6  # for one accepted proposal
_NUMBERS_PER_ROUND = 1 << 21  # fixed, so that every backend draws alike
_LEAST_PER_ROUND = 16  # proposals


class Source(Protocol):
    """What makes the proposals."""

    backend: Backend
    size: int  # the number of values in each
    work: float  # its cost, in multiply-adds


def _is_hopeless(source: Source, wanted: int, accepted: int, tried: int) -> bool:
    if accepted >= tried / 2:
        return False
    # The rate is a hopeful one, so that only a hopeless case is refused.
    tries_needed = (wanted - accepted) * tried / (accepted + 3 + 2 * math.sqrt(accepted))
    return tries_needed * source.work > _MOST_WORK or tried > _MOST_TRIES * (accepted + 1)


def by_rejection(
    source: Source,
    n: int,
    propose: Callable[[int], Array],
    what: str,
    remedy: str = "Ask for fewer draws or sites, or use a risk nearer the sum",
) -> Array:
    """Gives n draws (n, I). `propose(count)` makes that many, and gives those that it accepts.

    `what` and `remedy` make the message, where too few are accepted.
    """
    xp = source.backend.xp
    most_per_round = max(_NUMBERS_PER_ROUND // source.size, _LEAST_PER_ROUND)
    rounds = [xp.zeros((0, source.size))]
    accepted = 0
    tried = 0
    while accepted < n:
        likely_needed = math.ceil((n - accepted) * (tried + 1) / (accepted + 1))
        count = min(max(likely_needed, _LEAST_PER_ROUND), most_per_round)
        rounds.append(propose(count))
        accepted += rounds[-1].shape[0]
        tried += count
        if _is_hopeless(source, n, accepted, tried):
            raise ValueError(
                f"rejection sampling for {what} would take too long: {accepted} of {tried:,} "
                f"proposals were accepted. {remedy}"
            )
    return xp.concat(rounds)[:n]
