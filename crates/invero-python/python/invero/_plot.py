"""Pictures with matplotlib."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _core
from ._convert import Array, Table
from ._errors import optional
from ._mesh import corners

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The pixels along each side of a cut through a solid.
_PIXELS = 150

# More curves than this get no legend, and readings of more sensors are not drawn against time.
_MOST_NAMED = 12
_MOST_SENSORS = 60


def literal(text: str) -> str:
    """Keeps matplotlib from taking a user's text for mathematics."""
    return text.replace("$", r"\$")


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    new: Axes = optional("matplotlib.pyplot").subplots(layout="constrained")[1]
    return new


def figure(panels: Sequence[Callable[[Axes], object]]) -> Figure:
    """A figure with axes for each of the `panels` to draw on."""
    columns = len(panels) if len(panels) < 4 else 2 if len(panels) == 4 else 3
    rows = -(-len(panels) // columns)
    size = (4.4 * columns, 3.6 * rows)
    whole: Figure = optional("matplotlib.pyplot").figure(figsize=size)
    whole.set_layout_engine("constrained", wspace=0.08)
    for place, draw in enumerate(panels, 1):
        draw(whole.add_subplot(rows, columns, place))
    return whole


def field(
    space: _core.Space,
    values: Array,
    deviations: Array | None,
    window: Array | None,
    axes: str,
    title: str,
    given: Axes | None,
    style: dict[str, Any],
) -> Axes:
    ax = axes_or_new(given)
    nodes = space.nodes()
    dimension = nodes.shape[1]
    points = space.mesh().points()
    low, high = points.min(axis=0), points.max(axis=0)
    if window is not None:
        low, high = np.maximum(low, window[0, :dimension]), np.minimum(high, window[1, :dimension])
    ax.set_xlabel(axes[0])
    if dimension == 1:
        order = np.argsort(nodes[:, 0])
        x, y = nodes[order, 0], values[order]
        (line,) = ax.plot(x, y, **style)
        if deviations is not None:
            width = 2 * deviations[order]
            ax.fill_between(x, y - width, y + width, color=line.get_color(), alpha=0.2, linewidth=0)
        ax.set_title(literal(title))
        return ax

    # Colours span what can be seen.
    seen = values[((nodes >= low) & (nodes <= high)).all(axis=1)]
    if len(seen) and "norm" not in style:
        style = {"vmin": seen.min(), "vmax": seen.max(), **style}
    cell_type = space.mesh().cell_type()
    shown = [0, 1]
    colours: Any
    if cell_type in ("tetra", "hexahedron"):
        x, y = np.meshgrid(*(np.linspace(low[k], high[k], _PIXELS) for k in shown))
        level = (low[2] + high[2]) / 2
        cut = space.evaluate(
            values, np.column_stack([x.ravel(), y.ravel(), np.full(x.size, level)])
        )
        colours = ax.pcolormesh(x, y, cut.reshape(x.shape), **style)
        title += f" at z = {level:g}"
    elif cell_type == "line":
        shown = sorted(np.argsort(high - low)[-2:].tolist())
        colours = ax.scatter(nodes[:, shown[0]], nodes[:, shown[1]], c=values, **style)
    else:
        shown = sorted(np.argsort(high - low)[-2:].tolist())
        colours = _surface(ax, space, values, shown, style)
    if window is not None:
        ax.set(xlim=(low[shown[0]], high[shown[0]]), ylim=(low[shown[1]], high[shown[1]]))
    extent = (high - low)[shown]
    if extent.max() < 5 * extent.min():
        ax.set_aspect("equal")
    ax.set(title=literal(title), xlabel=axes[shown[0]], ylabel=axes[shown[1]])
    ax.locator_params(nbins=4)
    ax.figure.colorbar(colours, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
    return ax


def _surface(
    ax: Axes, space: _core.Space, values: Array, shown: list[int], style: dict[str, Any]
) -> object:
    tiles = space.tiles()
    triangles = tiles["cells"].reshape(-1, corners(tiles["cell_type"]))
    halves = triangles.shape[1] - 2
    if halves == 2:
        triangles = np.concatenate([triangles[:, :3], triangles[:, [0, 2, 3]]])
    x, y = tiles["points"][:, shown].T
    if space.degree() == 0:
        return ax.tripcolor(x, y, triangles, facecolors=np.tile(values, halves), **style)
    style = {"triangles": triangles, "shading": "gouraud", **style}
    return ax.tripcolor(x, y, values[tiles["nodes"]], **style)


def fit(table: Table, ax: Axes) -> None:
    """The readings beside their fit: against time for a few sensors, and else against each other."""
    names = table.dtype.names or ()
    places = [name for name in names if name not in ("t", "value", "fitted", "residual")]
    sensors: Any = np.unique(table[places]) if "t" in names and places else np.empty(0)
    if not 0 < len(sensors) <= _MOST_SENSORS:
        ax.plot(table["value"], table["fitted"], ".")
        middle = float(np.median(table["value"]))
        ax.axline((middle, middle), slope=1, color="grey", linewidth=0.8)
        ax.set(title="fit", xlabel="measured", ylabel="fitted")
        return
    lines = []
    for sensor in sensors:
        rows = np.sort(table[table[places] == sensor], order="t")
        lines += ax.plot(rows["t"], rows["fitted"])
        ax.plot(rows["t"], rows["value"], ".", color=lines[-1].get_color())
    if table["t"].min() > 0 and table["t"].max() > 100 * table["t"].min():
        ax.set_xscale("log")
    if len(sensors) <= _MOST_NAMED:
        words = [name for name in places if table.dtype[name].kind == "U"] or places
        words = words if len(np.unique(sensors[words])) == len(sensors) else places
        ax.legend(lines, [literal(", ".join(str(own[name]) for name in words)) for own in sensors])
    ax.set(title="readings, and their fit", xlabel="t", ylabel="value")


def decay(values: Array, title: str, given: Axes | None) -> Axes:
    """Singular values or eigenvalues against their number."""
    ax = axes_or_new(given)
    ax.semilogy(np.arange(1, len(values) + 1), np.where(values > 0, values, np.nan), ".")
    ax.set(title=title, xlabel="number")
    return ax


def curves(times: Array, rows: Array, title: str, given: Axes | None) -> Axes:
    ax = axes_or_new(given)
    ax.plot(times, rows.T)
    ax.set(title=literal(title), xlabel="t")
    return ax
