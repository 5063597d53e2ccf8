"""The causes of an error, as ranked bars."""

import base64
import io

import matplotlib
from matplotlib.figure import Figure

from swdae.accuracy.demands import can_calibrate
from swdae.accuracy.record import SignalAccuracy
from swdae.accuracy.words import amount, main_causes
from swdae.report.drawing import BLUE, GREY, LONGEST_LABEL, STYLE

_INK = "#1c2128"
_ROOM_FOR_LABEL = 1.25
"""The axis reaches this far beyond the longest bar, so that its number fits."""
_WIDTH, _ROW_HEIGHT = 5.2, 0.27
"""In inches."""


def causes_picture(signal: SignalAccuracy) -> str:
    """Draw a signal's deviation above those of its causes, as a PNG in base 64."""
    causes = main_causes(signal)
    labels = ["together", *(cause[:LONGEST_LABEL] for cause in causes)]
    lengths = [signal.std, *causes.values()]
    colours = [_INK, *({True: BLUE, False: GREY}[can_calibrate(cause)] for cause in causes)]
    drawn = io.BytesIO()
    with matplotlib.rc_context(STYLE):
        figure = Figure((_WIDTH, _ROW_HEIGHT * (len(labels) + 0.5)), layout="constrained")
        axes = figure.subplots()
        bars = axes.barh(range(len(labels)), lengths, color=colours, tick_label=labels)
        axes.bar_label(bars, [amount(length, signal) for length in lengths], padding=4)
        axes.set_xlim(0, _ROOM_FOR_LABEL * signal.std or 1.0)
        axes.set_ylim(len(labels) - 0.5, -0.5)
        axes.set_xticks([])
        axes.tick_params(length=0)
        axes.spines["bottom"].set_visible(False)
        figure.savefig(drawn, format="png", dpi=160)
    return base64.b64encode(drawn.getvalue()).decode()
