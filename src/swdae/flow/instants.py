"""Which comes first where a sample and an event share an instant. Every simulator and estimator asks here."""

from swdae._arrays import Array, Integers
from swdae.flow.compiling.compiled import inlined, kernel
from swdae.model.times import INSTANT


@inlined
def precedes(event: float, time: Array, row: int, origin: float) -> bool:
    """Whether an event comes before a sample. At one instant it does, unless the next sample shares that instant."""
    slack = INSTANT * max(abs(time[row]), abs(origin))
    if event > time[row] + slack:
        return False
    is_left_limit = row + 1 < len(time) and time[row + 1] <= time[row] + slack
    return event < time[row] - slack or not is_left_limit


@kernel
def count_samples_before(events: Array, time: Array, origin: float, counts: Integers) -> None:
    """Fill in the number of samples that come before each of these ordered events."""
    row = 0
    for k in range(len(events)):
        while row < len(time) and not precedes(events[k], time, row, origin):
            row += 1
        counts[k] = row
