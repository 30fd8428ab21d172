"""Shows on standard error that long work is going on."""

import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

from ..hints import ProgressChoice

if TYPE_CHECKING:
    from tqdm import tqdm

_LOG_INTERVAL = 5  # seconds between lines, where they cannot overwrite each other


def _can_redraw() -> bool:
    """Says whether standard error is a terminal or a notebook."""
    is_terminal = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
    return is_terminal or "ipykernel" in sys.modules


def _ignore(message: str) -> None:
    pass


class Progress:
    """Shows the stage of the work and its count of evaluations, in the way that was chosen."""

    def __init__(self, choice: ProgressChoice) -> None:
        self._stage = ""
        self._evaluations = 0
        self._started = time.monotonic()
        self._logged = self._started
        self._bar: tqdm | None = None
        self._show = self._choose_display(choice)

    def _choose_display(self, choice: ProgressChoice) -> Callable[[str], object]:
        if callable(choice):
            return choice
        if not _can_redraw():
            return self._log if choice else _ignore
        if choice is not None and not choice:
            return _ignore
        from tqdm import tqdm

        self._bar = tqdm(bar_format="[{elapsed}] {desc}", delay=0.5, miniters=1, leave=False)
        return self._redraw

    def _redraw(self, message: str) -> None:
        assert self._bar is not None
        self._bar.set_description_str(message, refresh=False)
        self._bar.update()

    def _log(self, message: str) -> None:
        now = time.monotonic()
        if now > self._logged + _LOG_INTERVAL or self._evaluations == 1:
            self._logged = now
            print(f"gpu-pot: [{now - self._started:.0f} s] {message}", file=sys.stderr, flush=True)

    def begin(self, stage: str) -> None:
        """Announces a new stage."""
        self._stage = stage
        self._show(stage)

    def tick(self, value: float) -> None:
        """Announces one more evaluation of the objective, which had this value."""
        self._evaluations += 1
        self._show(f"{self._stage}: evaluation {self._evaluations}, objective {value:.8g}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()
