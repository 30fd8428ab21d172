"""The options of `read`, as the readers of tables and grids take them."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Options:
    """The checked options of one call of `read`, and the notes that its readers gather."""

    variable: str | None = None  # the variable of a grid, or the column of a long table
    missing: tuple[object, ...] = ()  # the user's codes for missing values, as numbers or text
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    decimal: str | None = None  # the decimal mark, "." or ","
    encoding: str | None = None  # of text files
    months: tuple[int, ...] | None = None  # the season, as numbers from 1 to 12
    region: tuple[float, ...] | None = None  # west, east, south and north
    cell_size: float | None = None  # the km between a grid's cells, in place of its coordinates
    running_totals: bool = False  # whether the user says that the values accumulate
    bins_times: bool = False  # whether a season or an aggregate was asked for
    notes: list[str] = field(default_factory=list)  # what was assumed or left out so far

    @property
    def codes_are_real(self) -> bool:
        """Whether the user says that values such as -9999 are observations."""
        return "none" in self.missing

    def distinct_notes(self) -> tuple[str, ...]:
        """Gives each note once, although several files may have given rise to it."""
        return tuple(dict.fromkeys(self.notes))
