"""The warnings that go with answers in years."""

import math

import numpy as np
from scipy import special

from ..comparison import about_comparison
from ..ladder import about_ladder
from ..levels import rounded
from ..record import FitRecord
from .counting import Counting, run_lengths

_FAR_BEYOND = 20  # times the record's length
_TOLERATED = 1.3  # the factor by which a count may differ from the model's without a word
_SURPRISE = 0.005  # the chance of so high a count, or of so low a one


def about_margins(fit: FitRecord, counting: Counting) -> list[str]:
    """Gives the doubts that concern every answer."""
    doubts = list(counting.doubts)
    if not fit._margin_model.part_count:
        doubts.append(
            "this fit was saved by an early release, without the errors of its margins or its "
            "record. So the answer has no interval and no count beside it: fit again for those"
        )
    return doubts + fit._checks.get("about_margins", [])


def about_dependence(fit: FitRecord) -> list[str]:
    """Repeats what the fit found wrong with its model, since a joint answer rests on that."""
    thresholds = fit._site_thresholds
    level = 1.0 if thresholds is None else float(np.median(thresholds))
    doubts = about_ladder(fit._checks.get("ladder"), fit.model, level)
    if not fit.converged:
        doubts.append("the fit did not converge, so joint answers are not reliable: read its notes")
    return doubts


def about_choice(fit: FitRecord, years: float, counting: Counting) -> list[str]:
    """Recalls a rival model, since no interval allows for it and it matters beyond the record."""
    is_beyond_record = years > counting.record_years
    return about_comparison(fit._checks.get("comparison")) if is_beyond_record else []


def about_reach(years: float, counting: Counting) -> list[str]:
    """Warns of a period far beyond the record."""
    if not _FAR_BEYOND * counting.record_years < years < math.inf:
        return []
    return [
        f"{years:,.0f} years is over {_FAR_BEYOND} times the record's {counting.record_years:.3g}. "
        "The interval assumes that the model holds that far, which no record can show"
    ]


def dispersion(steps: np.ndarray) -> float:
    """Gives the variance of a count of steps over its mean, from the runs among these."""
    lengths = run_lengths(steps, 1)
    return float(lengths @ lengths / lengths.sum()) if len(lengths) else 1.0


def about_count(observed: int, expected: float, dispersion: float, what: str) -> list[str]:
    """Warns where the record's count contradicts the model's."""
    if expected / _TOLERATED <= observed <= expected * _TOLERATED:
        return []
    count = observed / dispersion
    mean = expected / dispersion
    as_few = special.gammaincc(count + 1, mean)
    as_many = special.gammainc(count, mean) if count else 1.0
    if min(as_few, as_many) > _SURPRISE:
        return []
    verdict = "rare" if observed > expected else "common"
    return [
        f"the record has {observed:,} {what}, where the model expects {rounded(expected)}. So the "
        f"model makes such events too {verdict}: do not act on this answer without that in mind"
    ]
