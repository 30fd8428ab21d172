"""What a fit records about how it was made. A saved fit holds these keys as they are."""

from typing import NotRequired, TypedDict


class Settings(TypedDict):
    """The options of a fit as they were settled, and a description of its data."""

    weights: str  # the name of the score's weights, or "custom"
    likelihood: str
    quantile: float | None
    block: str | None  # the span as text, or "labels"
    decluster: str | None
    stderr: str | None
    seed: int
    description: str  # of the estimator
    reason: str  # why the estimator was chosen, or "" if it was asked for
    neighbors: int | None
    groups: int  # the number of groups of sites
    group_size: int
    fixed: list[str]
    errors: str  # how the standard errors were found
    degrees_of_freedom: int  # of intervals
    points: int | None  # the mean number for an integral, if any were sampled
    run: list[object]  # the seed, starts, replicates and given values, for a checkpoint
    rows: int
    step: NotRequired[str | None]  # the length of a time step, in words
    steps_per_year: NotRequired[float | None]
    about_years: NotRequired[list[str]]  # doubts about that number
    window: NotRequired[int]  # the steps in a sliding duration, or 1
    moved: NotRequired[str]  # where and when the fit stands, if it came from `Fit.at`
    as_fitted: NotRequired[dict[str, str]]  # lines of the summary from before its sites changed
    missing: float  # the share of the values
    value_unit: str | None
    version: str
    source: NotRequired[str]  # the files that the command line read
