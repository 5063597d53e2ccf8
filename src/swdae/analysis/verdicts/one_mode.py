"""The findings on a mode that holds for ever: its finite poles, and the Hautus test on each.

Nothing here takes powers of a matrix or follows a staircase through the whole state, so size adds no rounding.
"""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import scipy.linalg

from swdae._arrays import Array
from swdae.analysis import visibility
from swdae.analysis.verdicts import passivity
from swdae.analysis.verdicts.findings import Findings, Partition
from swdae.analysis.verdicts.notes import weakness_note
from swdae.analysis.verdicts.verdict import Progress, silent
from swdae.analysis.windows.coordinates import Coordinates
from swdae.analysis.windows.local import scaled_maps, unit_rows
from swdae.model.modes.mode import descriptor_of
from swdae.model.system import family_of
from swdae.pencil import thresholds
from swdae.pencil.hautus import Motions, Spectrum
from swdae.pencil.subspaces import complement, norm, orthonormal

_SAMPLES = 16
"""Of the outputs in a period, as many as a segment of a switched system gets at most."""
_GONE = 100
"""After this many time constants nothing is left of a motion, whatever its overshoot."""


class OneMode:
    """What a mode's outputs never show. `lasting` is the part that does not decay, and `doubt` says what is unsure."""

    def __init__(self, coordinates: Coordinates, label: Hashable, progress: Progress = silent) -> None:
        self._coordinates, self._progress = coordinates, progress
        self._mode = coordinates.system.modes[label]
        reduction = family_of(coordinates.system).reduction(label)
        self._maps = scaled_maps(
            reduction, self._mode.C, coordinates.scales, coordinates.outputs, coordinates.impulses
        ).balanced()
        progress("Finding the poles", None)
        self._spectrum = Spectrum(self._maps.J, reduction.noise)
        progress("Testing which poles the outputs show", None)
        self._motions = self._spectrum.hidden(unit_rows(self._maps.H))
        self._losses = None
        if reduction.size == len(self._mode.A):
            self._losses = passivity.dissipation(self._mode)
        self.doubt = ""
        if descriptor_of(self._mode).structure.doubt and self._losses is None:
            self.doubt = "rounding leaves the mode's index and order open, so a very fast pole may be missing"
        self._apply_passivity(thresholds.CLEARLY_NONZERO)
        if self._motions:
            progress("Confirming in modular arithmetic", None)
            self._confirm()

    @property
    def lasting(self) -> list[Motions]:
        return [motions for motions in self._motions if not motions.decays]

    def _slow_rows(self, found: list[Motions]) -> Array:
        return np.vstack([self._maps.J[:0], *(motions.rows for motions in found)])

    def _directions(self, found: list[Motions]) -> Array:
        return self._slow_rows(found) @ self._maps.V.T

    def _apply_passivity(self, least: float) -> None:
        """Mark as decaying what loses energy, although its poles are within rounding of the imaginary axis."""
        if self._losses is None:
            return
        losses = unit_rows(self._losses * self._coordinates.scales)
        for k, motions in enumerate(self._motions):
            if not motions.decays and passivity.all_lose_energy(losses, self._directions([motions]), least):
                self._motions[k] = replace(motions, decays=True)

    def _confirm(self) -> None:
        """Compare with the exact count of hidden poles. The far end of a chain can be seen, but below rounding."""
        is_exact = descriptor_of(self._mode).is_exact("EAC")
        if not is_exact and not thresholds.is_network(self._mode.E, self._mode.A):
            return  # rounding hides nothing exactly in such data, so the Hautus test stands
        count = descriptor_of(self._mode).hidden_order(self._coordinates.outputs)
        found = len(self._slow_rows(self._motions))
        if not count and is_exact:
            self._motions = []
        none_undamped = self._confirm_losses(is_exact)
        if not count and all(map(self._is_only_far, self.lasting)):
            self._motions = []
        elif not count:
            self._motions = self.lasting
        if self.lasting and not count:
            self.doubt = "these motions cancel at the sensors to the data's last digits, but not exactly"
        elif self.lasting and count < found:
            self.doubt = (
                "the outputs show these motions less than rounding does, but on the numbers exactly as given they "
                f"hide only {count} of the poles, not {found}"
            )
        elif not self.lasting and count > found and not self._spectrum.decays.all() and not none_undamped:
            self.doubt = f"exact arithmetic finds {count} hidden poles, of which only {found} could be located"

    def _confirm_losses(self, is_exact: bool) -> bool:
        """Let a smaller loss count if exact arithmetic finds no hidden motion undamped, and say whether it did."""
        if self._losses is None or self._spectrum.decays.all() or not self._motions:
            return False
        self._progress("Looking for undamped motions", None)
        if passivity.hides_undamped_motion(self._mode, self._losses, self._coordinates.outputs):
            return False
        if is_exact:
            self._motions = [replace(motions, decays=True) for motions in self._motions]
        else:  # a rounded sum of conductances leaks, so the loss must still be above the reduction's error
            self._apply_passivity(thresholds.USABLE_RESIDUAL)
        return True

    def _is_only_far(self, motions: Motions) -> bool:
        """Whether motions die away link by link before they reach a sensor.

        Otherwise they cancel, at a sensor or on the way. Rounding the data spoils that, and so misleads an exact count.
        """
        sizes = np.linalg.norm(orthonormal(self._directions([motions])), axis=0)
        is_read = self._mode.C[list(self._coordinates.outputs), : len(sizes)].any(0)
        if sizes[is_read].max(initial=0.0) > thresholds.USABLE_RESIDUAL:
            return False
        levels = np.sort(np.append(sizes, 0.0)).clip(min=thresholds.UNSEEN)
        return bool((levels[1:] / levels[:-1]).max() < thresholds.WIDE_GAP)

    def findings(self, period: float) -> Findings:
        """Judge the mode. The `period` is the time in which a real sensor averages its noise."""
        coordinates, detectable = self._coordinates, not self.lasting
        rate = -max((motions.growth for motions in self._motions), default=-math.inf)
        if detectable:
            rate = max(rate, 0.0)
        elif self._losses is not None or -rate * period < thresholds.SAME_POLE:
            rate = 0.0
        self._progress("Judging real sensors", None)
        basis, block = self._period_block(period)
        left = basis[:0]
        if detectable and not self._fades_in_time(period):
            left = visibility.unknown_directions(visibility.patient_uncertainty(block)) @ basis.T
        notes = []
        if len(left):
            notes.append(weakness_note(coordinates, left, rate, period))
        self._progress("Finding the margin", None)
        margin = visibility.margin([block] * visibility.MARGIN_PERIODS, len(block[1]))
        self._progress("Naming what is hidden", None)
        hidden, determinable = self._hidden(), not self._motions
        partition = Partition()
        if determinable:
            partition = Partition.revealing_all(0.0, period)
        return Findings(
            detectable=detectable,
            determinable=determinable,
            sensors_suffice=not len(left),
            hidden=hidden,
            lasting=self._directions(self.lasting),
            decay_rate=rate,
            margin=margin,
            period=period,
            partition=partition,
            notes=notes,
            doubt=self.doubt,
        )

    def _hidden(self) -> Array:
        """Rows for the states before the start that show neither in a motion nor in an impulse."""
        seen = complement(orthonormal(self._slow_rows(self._motions))) @ self._maps.P
        return complement(orthonormal(np.vstack([seen, self._maps.impulsive()])))

    def _fades_in_time(self, period: float) -> bool:
        slowest = self._spectrum.poles.real.max(initial=-math.inf)
        return bool(-slowest * period * visibility.PATIENCE > _GONE)

    def _period_block(self, period: float) -> tuple[Array, visibility.Block]:
        """Give columns for the slow states that are orthonormal in the norm, and one period in their coordinates."""
        maps = self._maps
        triangle = np.linalg.qr(self._coordinates.to_norm @ maps.V, mode="r")
        back = np.linalg.inv(triangle)
        with np.errstate(all="ignore"):
            step = triangle @ scipy.linalg.expm(maps.J * (period / _SAMPLES)) @ back
            samples = [maps.H @ back]
            for _ in range(_SAMPLES - 1):
                samples.append(samples[-1] @ step)
            response = np.stack(samples, axis=1)
            strongest = np.array([norm(rows.reshape(1, -1)) or 1.0 for rows in response])
            rows = (response / strongest.reshape(-1, 1, 1)).reshape(len(response) * _SAMPLES, len(step))
            return maps.V @ back, (rows, np.linalg.matrix_power(step, _SAMPLES))
