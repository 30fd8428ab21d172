"""Which integrals a censored likelihood needs.

An event contributes the intensity of its exceedances, times the chance that its other sites stay
below their thresholds. A term of the exponent measure has the same form, with one site exactly on
its threshold. There is one measure for each pattern of observed sites in each group.
"""

from dataclasses import dataclass

import numpy as np

from ...data.events import Events
from ...processes.censored_terms import IntegralLayout

_SAME_PLACE = 1e-9  # of the region's radius


@dataclass(frozen=True)
class CensoredLayout:
    """The integrals of the extreme rows come first, and then the terms of the exponent measures."""

    integrals: IntegralLayout
    extreme: np.ndarray  # the events that have an integral, which is all but the quiet rows
    pattern: np.ndarray  # each event's pattern of observed sites
    measure_terms: np.ndarray  # (patterns, sites): each term's integral, or -1 at a missing site


def count_measure_terms(events: Events) -> int:
    """Counts the terms of all the exponent measures."""
    return int(np.count_nonzero(~np.isnan(events.y[events.gap_patterns.first_event])))


def _mirror_images(events: Events) -> np.ndarray | None:
    """Gives each site's image through the centre, if the sites and thresholds are symmetric."""
    centred = events.sites - events.sites.mean(axis=0)
    rounded = np.rint(centred / (_SAME_PLACE * max(np.abs(centred).max(), 1e-300)))
    order = np.lexsort(rounded.T)
    image = np.empty(len(rounded), dtype=int)
    image[order] = order[::-1]
    same_places = np.abs(rounded + rounded[image]).max() <= 1
    same_thresholds = np.all(events.log_threshold == events.log_threshold[image])
    return image if same_places and same_thresholds else None


def _number_measure_terms(
    observed: np.ndarray, image: np.ndarray | None, first_number: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gives the pattern and the site of each distinct term, and the table of the terms' numbers.

    `observed` is (patterns, sites). Where a pattern is its own mirror image, so are its terms.
    """
    is_copy = np.zeros_like(observed)
    if image is not None:
        symmetric = np.all(observed == observed[:, image], axis=1)
        is_copy = observed & (image < np.arange(len(image))) & symmetric[:, None]
    pattern, site = np.nonzero(observed & ~is_copy)
    numbers = np.full(observed.shape, -1)
    numbers[pattern, site] = first_number + np.arange(len(site))
    if image is not None:
        numbers = np.where(is_copy, numbers[:, image], numbers)
    return pattern, site, numbers


def lay_out_integrals(
    events: Events, extreme: np.ndarray, term_event: np.ndarray, term_site: np.ndarray
) -> IntegralLayout:
    """Lays out the integrals of these events, and then of these terms of exponent measures.

    A term has the observed sites of its `term_event`, with its `term_site` on the threshold.
    """
    source = np.concatenate([extreme, term_event])
    each = np.arange(len(source))
    of_events = slice(len(extreme))
    is_term = each >= len(extreme)
    group = events.group[source]
    observed = ~np.isnan(events.y)[source]

    levels = events.log_threshold[events.groups][group]
    excess = events.y[extreme] - levels[of_events]
    reference = np.concatenate([np.nanargmax(excess, axis=1), term_site])
    above = np.zeros(observed.shape, dtype=bool)
    above[of_events] = excess > 0
    above[each, reference] = True
    levels[of_events] = np.where(above[of_events], events.y[extreme], levels[of_events])

    # The reference site has rank 0, the others above 1, censored sites 2 and missing ones 3.
    rank = 3 - observed.astype(np.int8) - above
    rank[each, reference] = 0
    index = np.argsort(rank, axis=1, kind="stable")
    log_reference = levels[each, reference]
    # An event has a density in x, where the process gives one in the logs.
    log_jacobian = np.where(is_term, 0, -np.sum(levels, axis=1, where=above))
    # Sites are numbered by place, so that the order of a file's columns does not change the shifts.
    place_number = np.argsort(np.lexsort(events.sites.T))[events.groups[group, reference]]
    return IntegralLayout(
        group=group,
        index=index.astype(np.int32),
        observed_count=observed.sum(axis=1),
        above_count=above.sum(axis=1),
        log_ratio=np.take_along_axis(levels, index, axis=1) - log_reference[:, None],
        log_reference=log_reference,
        log_constant=log_jacobian - log_reference,
        stream=source + len(events) * (1 + place_number) * is_term,
    )


def make_layout(events: Events, mirror: bool) -> CensoredLayout:
    """Lays out all the integrals. With `mirror`, opposite sites of a symmetric set share a term.

    That is true only of a stationary variogram, which is even.
    """
    first_event, pattern = events.gap_patterns
    extreme = np.flatnonzero(events.is_extreme)
    image = _mirror_images(events) if mirror and len(events.groups) == 1 else None
    observed = ~np.isnan(events.y[first_event])
    term_pattern, term_site, measure_terms = _number_measure_terms(observed, image, len(extreme))
    integrals = lay_out_integrals(events, extreme, first_event[term_pattern], term_site)
    return CensoredLayout(integrals, extreme, pattern, measure_terms)
