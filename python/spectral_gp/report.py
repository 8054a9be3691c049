"""What a model found."""

import html
from typing import Any


class Report(dict[str, Any]):
    """The command's JSON report, whose entries are attributes too. It prints as the report in words.

    Example:
        >>> x = np.arange(12)
        >>> model = spectral_gp.fit(x, 2 * x + np.random.default_rng(0).normal(0, 0.1, 12))
        >>> model.report["n"], model.report.n
        (12, 12)
    """

    text: str = ""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"a report has no {name!r}; it has {', '.join(self)}") from None

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.text)}</pre>"
