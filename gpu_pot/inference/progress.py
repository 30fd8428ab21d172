"""A line on standard error that shows long work going on."""

import sys
from collections.abc import Callable
from typing import Any, Self


class Progress:
    """`choice` is True, False, a function of a short message, or None for a terminal or notebook."""

    def __init__(self, choice: Any) -> None:
        self.report: Callable[[str], Any] | None = choice if callable(choice) else None
        self.stage, self.bar = "", None
        live = bool(getattr(sys.stderr, "isatty", bool)()) or "ipykernel" in sys.modules
        if self.report is None and (live if choice is None else choice):
            from tqdm import tqdm

            self.bar = tqdm(
                bar_format="gpu-pot [{elapsed}] {desc}" + "\n" * (not live),
                delay=1 if choice is None or not live else 0,
                mininterval=0.2 if live else 5,
                miniters=1,
                leave=False,
            )
        self.evaluations = 0

    def _show(self, message: str) -> None:
        if self.report is not None:
            self.report(message)
        elif self.bar is not None:
            self.bar.set_description_str(message, refresh=False)
            self.bar.update()

    def begin(self, stage: str) -> None:
        self.stage = stage
        self._show(stage)

    def tick(self, value: float) -> None:
        self.evaluations += 1
        self._show(f"{self.stage}: evaluation {self.evaluations}, objective {value:.8g}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self.bar is not None:
            self.bar.close()
