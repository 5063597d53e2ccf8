import numpy as np
from matplotlib import pyplot
from matplotlib.text import Annotation
from support import example_2

import swdae
from swdae.report.envelope import thin_line


def test_thinning_keeps_a_spike():
    time, values = np.arange(1e6), np.zeros(10**6)
    values[[123_457, 800_001]], values[5000:9000] = (7, -3), np.nan
    thin_time, thin_values = thin_line(time, values)
    assert len(thin_values) <= 2000
    assert (np.nanmax(thin_values), np.nanmin(thin_values)) == (7, -3)
    assert abs(thin_time[np.nanargmax(thin_values)] - 123_457) < 1200


def test_impulses_are_drawn_as_arrows_at_their_times():
    figure = swdae.simulate(*example_2(), np.linspace(0, 4, 50), initial_state=[1, 0, 1, 0]).plot("x2")
    arrows = [text for text in figure.axes[0].texts if isinstance(text, Annotation) and text.arrow_patch]
    assert [(arrow.xy[0], arrow.xy[1] < 0) for arrow in arrows] == [(1, True), (3, True)]
    pyplot.close(figure)
