"""The command's figures, drawn by matplotlib."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._results import times
from .errors import needing

with needing("plot"):
    import matplotlib.dates
    import matplotlib.pyplot as plt
    from matplotlib.colors import CenteredNorm
    from matplotlib.figure import Figure

WIDTH_INCHES = 9.6
PIXELS_PER_INCH = 100
# More dots than this are drawn as pixels, beneath the bands.
MANY_DOTS = 4000


def _literal(text: str) -> str:
    """A name with dollar signs is no formula."""
    return text.replace("$", r"\$")


def _cells(panel: Mapping[str, Any], axis: int) -> Any:
    """Where an image's values lie along an axis."""
    first, last = panel["image"]["extent"][axis]
    count = panel["image"]["values"].shape[1 - axis]
    return np.geomspace(first, last, count) if panel["logs"][axis] else np.linspace(first, last, count)


def _draw(axes: Any, panel: Mapping[str, Any]) -> None:
    def along(axis: int, values: Any) -> Any:
        return values if panel["epochs"][axis] is None else times(values, panel["epochs"][axis])

    if image := panel["image"]:
        x, y = (along(axis, _cells(panel, axis)) for axis in (0, 1))
        colours = {"cmap": "RdBu_r", "norm": CenteredNorm()} if image["is_diverging"] else {"cmap": "viridis"}
        axes.figure.colorbar(axes.pcolormesh(x, y, image["values"], rasterized=True, **colours), ax=axes)
    for layer in panel["layers"]:
        x, y = along(0, layer["x"]), along(1, layer["y"])
        style = {"color": layer["colour"], "label": _literal(layer["label"])}
        if layer["mark"] == "band":
            axes.fill_between(x, layer["lower"], y, alpha=0.28, linewidth=0, **style)
        elif layer["mark"] == "line":
            axes.plot(x, y, linewidth=1.2, **style)
        elif len(x) > MANY_DOTS:
            axes.plot(x, y, ",", alpha=0.4, rasterized=True, zorder=0, **style)
        else:
            axes.plot(x, y, ".", markersize=2 if len(x) > 600 else 4, **style)
    for axis, (name, ticks) in enumerate([("x", axes.xaxis), ("y", axes.yaxis)]):
        ticks.set_label_text(_literal(panel["labels"][axis]))
        if panel["logs"][axis]:
            axes.set(**{f"{name}scale": "log"})
        if panel["epochs"][axis] is not None:
            ticks.set_major_formatter(matplotlib.dates.ConciseDateFormatter(ticks.get_major_locator()))
    axes.set_title(_literal(panel["title"]), loc="left", fontsize="medium")
    axes.set_box_aspect(panel["shape"])
    if any(layer["label"] for layer in panel["layers"]):
        axes.legend(fontsize="small", frameon=False)


def figure(rows: Sequence[Mapping[str, Any]]) -> Figure:
    heights = [row["height"] / PIXELS_PER_INCH for row in rows]
    whole = plt.figure(figsize=(WIDTH_INCHES, sum(heights)), layout="constrained")
    grid = whole.add_gridspec(len(rows), 1, height_ratios=heights)
    for index, row in enumerate(rows):
        panels = row["panels"]
        cells = grid[index].subgridspec(1, len(panels))
        for place, panel in enumerate(panels):
            _draw(whole.add_subplot(cells[place]), panel)
    return whole
