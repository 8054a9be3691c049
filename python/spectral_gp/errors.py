"""What the package raises, and how it warns."""

from collections.abc import Iterator
from contextlib import contextmanager


class SpectralError(Exception):
    """Any failure of this package's own.

    Example:
        >>> try:
        ...     spectral_gp.fit([1.0], [2.0])
        ... except spectral_gp.SpectralError as error:
        ...     print(type(error).__name__)
        DataError
    """


class DataError(SpectralError, ValueError):
    """The rows, the queries or a model file are bad, or a fit failed.

    Example:
        >>> spectral_gp.fit([1.0], [2.0])
        Traceback (most recent call last):
        spectral_gp.errors.DataError: ...
    """


class _EveryGroupFailed(DataError):
    """No group could be done. Each has been named in a warning."""


class _NoUsableRow(DataError):
    """Every row has a missing value, or none meets the conditions."""


class UsageError(SpectralError, ValueError):
    """An option is invalid, or does not suit the others.

    Example:
        >>> spectral_gp.fit([1, 2, 3], [2.1, 3.9, 6.2], model="best")
        Traceback (most recent call last):
        spectral_gp.errors.UsageError: ...
    """


class InternalError(SpectralError, RuntimeError):
    """A fault in the library itself.

    Example:
        >>> issubclass(spectral_gp.InternalError, ValueError)
        False
    """


class SpectralWarning(UserWarning):
    """Something to know before trusting a result.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     model = spectral_gp.fit([1, 2, 3, 4, 5, 6], [2.1, 3.9, np.nan, 7.8, 10.1, 12.0])
        >>> caught[0].category.__name__
        'SpectralWarning'
    """


@contextmanager
def needing(extra: str) -> Iterator[None]:
    """Says how to get an optional package that the block fails to import."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"{error}: install the extra spectral-gp[{extra}]", name=error.name) from error
