"""What the package raises, and how it warns."""

from collections.abc import Iterator
from contextlib import contextmanager


class SpectralError(Exception):
    """Any failure of this package's own."""


class DataError(SpectralError, ValueError):
    """The rows, the queries or a model file are bad, or a fit failed."""


class _EveryGroupFailed(DataError):
    """No group could be done. Each has been named in a warning."""


class _NoUsableRow(DataError):
    """Every row has a missing value, or none meets the conditions."""


class UsageError(SpectralError, ValueError):
    """An option is invalid, or does not suit the others."""


class InternalError(SpectralError, RuntimeError):
    """A fault in the library itself."""


class SpectralWarning(UserWarning):
    """Something to know before trusting a result."""


@contextmanager
def needing(extra: str) -> Iterator[None]:
    """Says how to get an optional package that the block fails to import."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"{error}: install the extra spectral-gp[{extra}]", name=error.name) from error
