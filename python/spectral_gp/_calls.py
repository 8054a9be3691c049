"""Calling the native module: its progress, and its messages in Python's words."""

import os
import re
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from .errors import DataError, SpectralWarning, UsageError

T = TypeVar("T")
Progress = bool | Callable[[str], None]

# The flags whose value a message may suggest.
_VALUES = r"(?: (gaussian|none|dmy|mdy|ymd|months|weeks|local|utc|point|comma)\b)?"
_FLAG = re.compile(r"(?<![\w-])--([a-z][a-z-]*)(?: <[^>]*>)?" + _VALUES)


def _keyword(flag: re.Match[str]) -> str:
    name = flag[1].replace("-", "_")
    return f'{name}="{flag[2]}"' if flag[2] else f"{name}="


def warn(message: str) -> None:
    """Warns at the nearest line outside this package."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back is not None and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SpectralWarning, stacklevel=level)


class _Listener:
    def __init__(self, progress: Progress, in_memory: bool) -> None:
        self.progress = progress
        self.in_memory = in_memory
        self.width = 0

    def translated(self, message: str) -> str:
        message = _FLAG.sub(_keyword, message)
        return re.sub(r"\bline(s?) (?=\d)", r"row\1 ", message) if self.in_memory else message

    def show(self, words: str) -> None:
        if words or self.width:
            print(f"\r{words:{self.width}}", end="" if words else "\r", file=sys.stderr, flush=True)
        self.width = len(words)

    def __call__(self, words: str, is_warning: bool) -> None:
        if is_warning:
            self.show("")
            warn(self.translated(words))
        elif callable(self.progress):
            self.progress(words)
        elif self.progress:
            self.show(words)


def run(function: Callable[..., T], *arguments: Any, progress: Progress = False, in_memory: bool = True) -> T:
    """Calls a native function whose last argument hears of its progress and its warnings."""
    listener = _Listener(progress, in_memory)
    try:
        return function(*arguments, listener)
    except (DataError, UsageError) as error:
        error.args = (listener.translated(str(error)),)
        raise
    finally:
        listener.show("")
