"""Impulses, drawn as arrows whose lengths show their weights."""

from collections.abc import Sequence
from typing import Any, NamedTuple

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


class Arrows(NamedTuple):
    """`weights` has a row for each impulse and a column for each order, of which the strongest is drawn."""

    positions: Array
    levels: Array
    weights: Array
    colour: str
    label: str


def draw_arrows(axes: Axes, sets: Sequence[Arrows], unit: str, middle: float) -> None:
    """Draw all sets to one scale, each thinner than the one behind it. Label the longest arrow."""
    orders = max(each.weights.shape[1] for each in sets)
    weights = np.vstack([np.pad(each.weights, ((0, 0), (0, orders - each.weights.shape[1]))) for each in sets])
    positions, levels = (np.concatenate(each) for each in zip(*(arrows[:2] for arrows in sets), strict=True))
    owners = np.repeat(np.arange(len(sets)), [len(each.positions) for each in sets])
    sizes = np.abs(weights) / np.maximum(np.abs(weights).max(0, initial=0.0), _NO_WEIGHT)
    strongest = sizes.argmax(1)
    drawn_weights = weights[np.arange(len(positions)), strongest]
    lengths = sizes.max(1) * np.sign(drawn_weights)
    chosen = [k for k in np.argsort(-np.abs(lengths))[:_MOST_ARROWS] if abs(lengths[k]) > _SHORTEST]
    if not chosen:
        return
    low, high = axes.get_ylim()
    bases = np.clip(np.nan_to_num(levels), low, high)
    tips = bases + _LONGEST * (high - low) * lengths
    for k in sorted(chosen):
        style = {"color": sets[owners[k]].colour, "linewidth": 1.2 * (len(sets) - owners[k])}
        arrow = {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, **style}
        axes.annotate("", (positions[k], tips[k]), (positions[k], bases[k]), arrowprops=arrow, annotation_clip=False)
    k = chosen[0]
    text, place = _label(drawn_weights[k], strongest[k], unit), _beside_tip(positions[k] > middle, lengths[k] > 0)
    axes.annotate(text, (positions[k], tips[k]), color=sets[owners[k]].colour, fontsize=9, **place)
    for owner in np.unique(owners[chosen]):
        axes.plot([], [], color=sets[owner].colour, marker="^", linewidth=0, label=sets[owner].label)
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
