"""Shows on standard error that long work is going on."""

import sys
import time
from collections.abc import Callable
from typing import Any, Self

_LOG_INTERVAL = 5  # seconds between lines, where they cannot overwrite each other


class Progress:
    """`choice` is True, False, a function of a message, or None to show on a terminal only."""

    def __init__(self, choice: Any) -> None:
        self.stage, self.evaluations, self.bar = "", 0, None
        self.started = self.logged = time.monotonic()
        self.show: Callable[[str], Any] = choice if callable(choice) else len
        live = bool(getattr(sys.stderr, "isatty", bool)()) or "ipykernel" in sys.modules
        if callable(choice) or not (live if choice is None else choice):
            return
        self.show = self._log
        if live:
            from tqdm import tqdm

            self.bar = tqdm(bar_format="[{elapsed}] {desc}", delay=0.5, miniters=1, leave=False)
            self.show = self._redraw

    def _redraw(self, message: str) -> None:
        assert self.bar is not None
        self.bar.set_description_str(message, refresh=False)
        self.bar.update()

    def _log(self, message: str) -> None:
        now = time.monotonic()
        if now > self.logged + _LOG_INTERVAL or self.evaluations == 1:
            self.logged = now
            print(f"gpu-pot: [{now - self.started:.0f} s] {message}", file=sys.stderr, flush=True)

    def begin(self, stage: str) -> None:
        self.stage = stage
        self.show(stage)

    def tick(self, value: float) -> None:
        self.evaluations += 1
        self.show(f"{self.stage}: evaluation {self.evaluations}, objective {value:.8g}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self.bar is not None:
            self.bar.close()
