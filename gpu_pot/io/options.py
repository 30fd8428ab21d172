"""The options of `read`, as the readers of tables and grids take them."""

from dataclasses import dataclass, field

from .regions.region import Region


@dataclass(frozen=True)
class Options:
    """The checked options of one call of `read`, and the notes that its readers gather."""

    variable: str | None = None  # that of a grid, or the column or the element of a long table
    select: dict[str, object] = field(default_factory=dict)  # entries to keep, such as a level
    pool: tuple[str, ...] = ()  # the names whose entries are the members of an ensemble
    overlap: str | None = None  # "first" or "last": the file that counts where two share a time
    missing: tuple[object, ...] = ()  # the user's codes for missing values, as numbers or text
    keep_flagged: bool = False  # whether to keep values that failed an archive's checks
    calendar: str | None = None  # as `check_calendar` gives it
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    decimal: str | None = None  # the decimal mark, "." or ","
    encoding: str | None = None  # of text files
    months: tuple[int, ...] | None = None  # the season, as numbers from 1 to 12
    regions: tuple[Region, ...] = ()  # a site must lie in all of them
    cell_size: float | None = None  # the km between a grid's cells, in place of its coordinates
    running_totals: bool | None = None  # whether the values accumulate, if the user says
    bins_times: bool = False  # whether a season or an aggregate was asked for
    notes: list[str] = field(default_factory=list)  # what was assumed or left out so far
    doubts: list[str] = field(default_factory=list)  # notes that change what the values mean

    @property
    def codes_are_real(self) -> bool:
        """Whether the user says that values such as -9999 are observations."""
        return "none" in self.missing

    def distinct_notes(self) -> tuple[str, ...]:
        """Gives each note once, although several files may have given rise to it."""
        return tuple(dict.fromkeys(self.notes))
