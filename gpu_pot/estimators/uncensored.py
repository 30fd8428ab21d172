"""What the spectral likelihood and the gradient score share: the intensity of whole events."""

from dataclasses import dataclass, replace

import numpy as np

from ..backends import Backend
from ..data.events import Events
from ..memory import check_memory
from ..processes.process import Process
from ..processes.risk import Risk
from ..processes.risks import Lp
from .estimator import Estimator

DENSE_SITES = 4000  # beyond which Vecchia's approximation is chosen automatically
NEIGHBOURS = 30  # that it then takes
TIED_SHARE = 0.05  # of the values, from which ties bias these estimators

_BYTES_PER_PAIR = 80  # of sites, in a dense evaluation
_WARM_START_SITES = 1000
_WARM_START_NEIGHBOURS = 10
_PATCH_SITES = 10_000  # among very many, that a warm start takes
_LEAST_PATCHES = 6


@dataclass(frozen=True)
class UncensoredEstimator(Estimator):
    """An estimator that rests on the precision matrix of a log-Gaussian intensity.

    That matrix is dense, unless `neighbors` asks for Vecchia's sparse approximation.
    """

    neighbors: int | None = None

    def check(self, model: Process, risk: Risk) -> None:
        super().check(model, risk)
        if not model.log_gaussian:
            raise ValueError(
                f"the {self.name} method needs a log-Gaussian intensity, which the {model.title} "
                "does not have: use the censored or the composite method"
            )

    def check_size(self, backend: Backend, site_count: int, events: Events | None = None) -> None:
        if self.neighbors is None:
            what = f"the {self.name} method at {site_count:,} sites"
            remedy = f"give neighbors={NEIGHBOURS} (--neighbors {NEIGHBOURS})"
            check_memory(backend, _BYTES_PER_PAIR * site_count**2, what, remedy)

    def for_warm_start(self, site_count: int) -> Estimator | None:
        # Among many sites, the approximation gets near for the price of one dense evaluation.
        if self.neighbors is None and site_count > _WARM_START_SITES:
            return replace(self, neighbors=_WARM_START_NEIGHBOURS)
        return None

    def events_for_warm_start(self, events: Events) -> Events | None:
        # A patch of the sites says nearly as much about the short lags that neighbours see. Its
        # events keep their risks. A user's weights may need all the sites.
        is_plain = self.neighbors is not None and isinstance(self.options.weights, str)
        if not is_plain or len(events.sites) < _LEAST_PATCHES * _PATCH_SITES:
            return None
        to_centre = np.square(events.sites - np.median(events.sites, axis=0)).sum(axis=1)
        patch = np.sort(np.argpartition(to_centre, _PATCH_SITES)[:_PATCH_SITES])
        some = replace(
            events,
            sites=events.sites[patch],
            groups=np.arange(_PATCH_SITES)[None],
            risk=Lp(1),
            log_threshold=events.log_threshold[patch],
            y=events.y[:, patch],
        )
        is_seen = np.count_nonzero(~np.isnan(some.y), axis=1) > 1
        return some.take(is_seen) if is_seen.mean() > 0.5 else None

    def _with_approximation(self, description: str) -> str:
        if self.neighbors is None:
            return description
        return f"{description}, Vecchia with {self.neighbors} neighbours"
