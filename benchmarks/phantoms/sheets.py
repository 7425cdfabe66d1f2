"""Contact sheets: images, with the outlines of the true inclusions."""

import math

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import KDTree

_COLUMNS = 8
_PIXELS = 160


def save_sheet(path, title, grid, results):
    """A panel for each quantity of each result. A volume is cut twice, through the first inclusion's centre."""
    panels = [
        (number, result, quantity, plane)
        for number, result in enumerate(results)
        for quantity in range(len(result.values))
        for plane in _planes(result.inclusions[0])
    ]
    rows = math.ceil(len(panels) / _COLUMNS)
    figure = Figure((2 * _COLUMNS, 2 * rows + 0.4), layout="constrained")
    figure.suptitle(f"{title}. Red is a rise and blue a fall; outlines are true, and dashed for a fall.")
    tree = KDTree(grid.points_mm)
    for place, (number, result, quantity, plane) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, _COLUMNS, place, xticks=[], yticks=[], aspect="equal")
        name = _draw(axes, tree, result, quantity, plane)
        label = f"{number} {name} {''.join('xyz'[axis] for axis in plane)}"
        axes.set_title(f"{label}: Dice {result.quality.dice:.2f}, peak {result.quality.peak:.1f}", fontsize=8)
    figure.savefig(path, dpi=100)


def _planes(inclusion):
    return [inclusion.axes] if len(inclusion.axes) == 2 else [(0, 1), (1, 2)]


def _draw(axes, tree, result, quantity, plane):
    """Colours are shares of the background, and end at the largest share of any quantity."""
    across, up = np.meshgrid(*(np.linspace(tree.mins[axis], tree.maxes[axis], _PIXELS) for axis in plane))
    points_mm = np.tile(result.inclusions[0].centre_mm, (*across.shape, 1))
    points_mm[..., plane] = np.stack([across, up], axis=-1)
    shares = result.values / np.array(list(result.background.values()))[:, None]
    limit = abs(np.nan_to_num(shares)).max() or 1
    away_mm, nearest = tree.query(points_mm)
    pixels = np.where(away_mm < 2.5, shares[quantity, nearest], np.nan)
    axes.pcolormesh(across, up, pixels, cmap="RdBu_r", vmin=-limit, vmax=limit)
    name = list(result.background)[quantity]
    for inclusion in result.inclusions:
        if name in inclusion.change and (inside := inclusion.contains(points_mm)).any():
            style = "solid" if inclusion.change[name] > 0 else "dashed"
            axes.contour(across, up, inside, [0.5], colors="black", linewidths=0.8, linestyles=style)
    return name
