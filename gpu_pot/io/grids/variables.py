"""Reads gridded or station variables through xarray, a chunk at a time."""

from typing import Any

import numpy as np

from ...data.dataset import Dataset
from ...data.float_error import coordinate_slack
from ...data.site_matching import align, known_names
from ...data.store import Store
from ...data.times import Times
from ...dependence.coordinates import to_distances
from ...dependence.sites import host_numbers
from .. import subsets
from ..missing_codes import refuse_codes
from ..options import Options
from ..read_errors import naming
from . import periods
from .axes import Axes, find_cells
from .cell_names import cell_names
from .source import Source
from .staging import stage


def _choose_cells(axes: Axes, region: tuple[float, ...] | None) -> np.ndarray:
    if region is None:
        return np.ones(len(axes.places), dtype=bool)
    chosen = subsets.inside(axes.places, axes.unit == "degrees", region)
    if not chosen.any() and axes.degrees is not None:
        chosen = subsets.inside(axes.degrees, True, region)
    return subsets.check_region(chosen, axes.places)


def _join_times(sources: list[Source], store: Store) -> tuple[Store, Times | None]:
    found = [source.times[source.rows] for source in sources if source.times is not None]
    if len(found) < len(sources):
        return store, None
    times = Times(
        np.concatenate([part.seconds for part in found]),
        np.concatenate([part.months for part in found]),
        np.concatenate([part.stamps for part in found]),
        are_periods=all(part.are_periods for part in found),
    )
    order = np.argsort(times.seconds, kind="stable")
    for at in np.flatnonzero(np.diff(times.seconds[order]) == 0)[:1]:
        raise ValueError(f"the time {times.label(order[at])} occurs twice: do the files overlap?")
    if np.any(np.diff(order) < 0):
        store = store.map_columns(len(order), lambda _, block: block[:, order])
    return store, times[order]


def _locate_cells(source: Source, sites: Any, options: Options) -> tuple[Axes, list[str] | None]:
    array, space = source.array, source.space
    names = cell_names(array, space, known_names(sites))
    if sites is None:
        axes = find_cells(array, space, options.cell_size)
    else:
        count = int(np.prod([array.sizes[dim] for dim in space]))
        axes = Axes(*align(sites, names if len(space) == 1 else None, count, options.notes), None)
    axes.places = host_numbers(axes.places, "sites").reshape(len(axes.places), -1)
    return axes, names


def _same_places(one: Axes, other: Axes) -> bool:
    if one.places.shape != other.places.shape:
        return False
    return all(
        np.allclose(x, y, 1e-6, coordinate_slack(x, one.unit == "degrees"), equal_nan=True)
        for x, y in zip(one.places.T, other.places.T, strict=True)
    )


def from_variables(arrays: list[tuple[Any, Any]], sites: Any, options: Options) -> Dataset:
    """From (label, DataArray) pairs that share their cells, and follow each other in time."""
    sources: list[Source] = []
    for label, array in arrays:
        with naming(label):
            sources.append(source := Source.of(label, array, options))
            own, own_names = _locate_cells(source, sites, options)
            if len(sources) == 1:
                axes, names = own, own_names
            if (
                not _same_places(own, axes)
                # Sites that go by position are the same for every file, so only names can tell.
                or (sites is not None and len(source.space) == 1 and own_names != names)
            ):
                raise ValueError(f"its cells are not those of {sources[0].label}")
            if array.attrs.get("units") != sources[0].array.attrs.get("units"):
                raise ValueError(
                    f"its units, {array.attrs.get('units')}, are not those of {sources[0].label}"
                )
    shape = [source.array.sizes[dim] for dim in source.space]
    sources.sort(
        key=lambda s: s.times.seconds[0] if s.times is not None and len(s.times.seconds) else 0
    )
    chosen = _choose_cells(axes, options.region).reshape(shape)
    box = [slice(int(at.min()), int(at.max()) + 1) for at in np.nonzero(chosen)]
    cells = np.arange(chosen.size).reshape(shape)[tuple(box)].ravel()
    store, spread = stage(sources, box, options)

    wanted, notes = chosen.ravel()[cells], list(dict.fromkeys(options.notes))
    kept = wanted & (spread > 0) if len(shape) > 1 else wanted
    for count, what in (
        (np.sum(wanted & np.isnan(spread)), "masked"),
        (np.sum(wanted & (spread == 0)), "constant"),
    ):
        notes += [f"{count:,} {what} cells were left out."] * bool(count and len(shape) > 1)
    if kept.sum() < 2:
        raise ValueError(
            f"{kept.sum()} of the cells have values that vary, and at least 2 are needed"
        )
    store, times = _join_times(sources, store.keep(np.flatnonzero(kept)))
    labels = None if names is None else tuple(names[i] for i in cells[kept])
    places, unit = to_distances(axes.places[cells[kept]], axes.unit, labels)
    units = sources[0].array.attrs.get("units")
    data = Dataset(
        store,
        places,
        labels,
        times,
        distance_unit=unit,
        value_unit=None if units is None else str(units),
        notes=tuple(notes),
        _accumulation=periods.accumulation(sources[0].array),
    )
    if "none" not in options.missing:
        refuse_codes(store, data._place)
    return data
