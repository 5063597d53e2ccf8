"""What a run may ask for. Each limit is checked before the work starts."""

from swdae._errors import SwdaeError
from swdae.model.driving.inputs import Exosystem
from swdae.model.driving.sources import Sine
from swdae.model.system import SwitchedSystem, physics_of

MOST_NUMBERS = 10**9
"""The size of a result that is held in memory: 8 GB."""
_MOST_CYCLES = 10**7
"""Guards are checked up to a hundred times in a cycle, so this many take about a minute."""
RINGING_LIFE = 20
"""After this many time constants, guards no longer resolve a damped oscillation."""


def check_size(rows: float, kind: str, states: int, columns: int) -> None:
    """Refuse a result with too many rows of this `kind`, each of `columns` numbers."""
    if rows * columns > MOST_NUMBERS:
        raise SwdaeError(
            f"{rows:.3g} {kind} of {states} states make {rows * columns:.3g} numbers, above the limit of "
            f"{MOST_NUMBERS:.0e} for one result. Use fewer {kind}."
        )


def check_cycles(system: SwitchedSystem, exosystem: Exosystem, start: float, stop: float, samples: int) -> None:
    """Refuse a sine that diodes would have to follow through too many cycles. One for each sample is always allowed."""
    if not physics_of(system).commutation:
        return
    for k, source in exosystem.varying.items():
        if not isinstance(source, Sine):
            continue
        span = stop - start
        if source.damping > 0:
            span = min(span, RINGING_LIFE / source.damping)
        cycles = abs(source.frequency) * span
        if cycles > max(_MOST_CYCLES, samples):
            raise SwdaeError(
                f"The sine {system.inputs[k]} makes {cycles:.3g} cycles before t = {stop:g}, above the limit of "
                f"{_MOST_CYCLES:.0e} with diodes or switches that must follow each one. Stop earlier."
            )
