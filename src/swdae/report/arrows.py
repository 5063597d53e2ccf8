"""Impulses, drawn as arrows whose lengths show their weights."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from swdae._arrays import Array
from swdae._quantities import format_quantity

ORANGE = "#d9541e"
_MOST_ARROWS = 120
"""More would merge into a block, and take long to draw."""
_SHORTEST = 0.02
"""A share of the longest arrow. A shorter one would be all head."""
_LONGEST = 0.6
"""A share of the panel's height."""
_NO_WEIGHT = 1e-300
"""Stands in for the largest weight of an order that has none, so that nothing is divided by zero."""


def draw_arrows(axes: Axes, positions: Array, levels: Array, weights: Array, unit: str, late: np.ndarray) -> None:
    """Draw an arrow from each point, and label the longest.

    `weights` has a row for each impulse and a column for each order, of which the strongest is drawn. `late` marks
    the impulses in the right half of the axes.
    """
    largest = np.maximum(np.abs(weights).max(0, initial=0.0), _NO_WEIGHT)
    sizes = np.abs(weights) / largest
    orders = sizes.argmax(1)
    drawn_weights = weights[np.arange(len(positions)), orders]
    lengths = sizes.max(1) * np.sign(drawn_weights)
    longest_first = np.argsort(-np.abs(lengths))
    chosen = [k for k in longest_first[:_MOST_ARROWS] if abs(lengths[k]) > _SHORTEST]
    if not chosen:
        return
    low, high = axes.get_ylim()
    bases = np.clip(np.nan_to_num(levels), low, high)
    tips = bases + _LONGEST * (high - low) * lengths
    for k in chosen:
        arrow = {"arrowstyle": "-|>", "color": ORANGE, "linewidth": 1.3, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (positions[k], tips[k]), (positions[k], bases[k]), arrowprops=arrow, annotation_clip=False)
    k = chosen[0]
    text = _label(drawn_weights[k], orders[k], unit)
    axes.annotate(text, (positions[k], tips[k]), color=ORANGE, fontsize=9, **_beside_tip(late[k], lengths[k] > 0))
    axes.plot([], [], color=ORANGE, marker="^", linewidth=0, label="impulse")
    margin = 0.03 * (high - low)
    axes.set_ylim(min(low, tips[chosen].min() - margin), max(high, tips[chosen].max() + margin))


def _label(weight: float, order: int, unit: str) -> str:
    weight_unit = ""
    if unit and not order:
        weight_unit = f"{unit}·s"
    primes = "′" * order
    return f"{format_quantity(weight, weight_unit)} δ{primes}"


def _beside_tip(late: bool, upwards: bool) -> dict[str, Any]:
    """Place a label on the side that faces the middle of the axes."""
    place: dict[str, Any] = {"textcoords": "offset points", "xytext": (6, 0), "ha": "left", "va": "bottom"}
    if late:
        place |= {"xytext": (-6, 0), "ha": "right"}
    if upwards:
        place["va"] = "top"
    return place
