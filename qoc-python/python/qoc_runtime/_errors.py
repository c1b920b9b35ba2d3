"""The package's exception and its warning."""

import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any


class Error(ValueError):
    """Why a call failed. The message names the argument at fault.

    `kind` is the broad cause, such as "Shape" or "NotFinite", and `step` is the index of the time step if there is one.
    If an optimisation failed after it had begun, `best` is the `Result` for the best point so far.
    """

    best: Any = None

    def __init__(self, message: str, kind: str = "InvalidArgument", step: int | None = None) -> None:
        super().__init__(message)
        self.kind, self.step = kind, step


class ResultWarning(UserWarning):
    """A reason to doubt a result, such as a time grid that is too coarse."""


def warn(messages: Iterable[str]) -> None:
    """Issues warnings from the line of the user's code that called the package."""
    for message in messages:
        frame: FrameType | None = sys._getframe()
        level = 1
        while frame is not None and frame.f_globals.get("__package__") == __package__:
            frame, level = frame.f_back, level + 1
        warnings.warn(message, ResultWarning, stacklevel=level)
