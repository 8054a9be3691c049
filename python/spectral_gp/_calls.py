"""Calling the native module: its progress and its warnings."""

import os
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from .errors import SpectralWarning

T = TypeVar("T")
Progress = bool | Callable[[str], None]


def warn(message: str) -> None:
    """Warns at the nearest line outside this package."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back is not None and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SpectralWarning, stacklevel=level)


class _Listener:
    def __init__(self, progress: Progress) -> None:
        self.progress = progress
        self.width = 0

    def show(self, words: str) -> None:
        if words or self.width:
            print(f"\r{words:{self.width}}", end="" if words else "\r", file=sys.stderr, flush=True)
        self.width = len(words)

    def __call__(self, words: str, is_warning: bool) -> None:
        if is_warning:
            self.show("")
            warn(words)
        elif callable(self.progress):
            self.progress(words)
        elif self.progress:
            self.show(words)


def run(function: Callable[..., T], *arguments: Any, progress: Progress = False) -> T:
    """Calls a native function whose last argument hears of its progress and its warnings."""
    listener = _Listener(progress)
    try:
        return function(*arguments, listener)
    finally:
        listener.show("")
