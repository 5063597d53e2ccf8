"""Lay a mode's reduction out as one matrix, whose ports can then be closed."""

import numpy as np

from swdae._arrays import Array
from swdae.model.family import LazyModes
from swdae.model.laws.record import Laws
from swdae.model.modes.reduction import Reduction
from swdae.model.system import SwitchedSystem, physics_of


class PortMatrices:
    """The rows are z' and the readout. The columns are z, each order of the impulse, and each order of the inputs."""

    def __init__(self, system: SwitchedSystem, laws: Laws | None) -> None:
        self.system, self.laws = system, laws
        commutation = physics_of(system).commutation
        self.guards = len(commutation.names) if commutation else 0
        index = 2 if isinstance(system.modes, LazyModes) else max(mode.index for mode in system.modes.values())
        self.impulse_orders, self.input_orders = max(index - 1, 1), max(index, 3)
        n, inputs = len(system.states), len(system.inputs)
        self.shape = (
            2 * n + len(system.outputs) + self.guards,
            n * (1 + self.impulse_orders) + inputs * self.input_orders,
        )

    def laid_out(self, reduction: Reduction) -> tuple[Array, Array, bool]:
        """Give the matrix, the projector, and whether z is x and never jumps."""
        n, order, inputs, matrix = reduction.size, reduction.order, reduction.G.shape[1], np.zeros(self.shape)
        projector, first, read = np.zeros((n, n)), n * (1 + self.impulse_orders), slice(len(matrix) - n)
        matrix[:order, :order], matrix[:order, first : first + inputs] = reduction.J, reduction.G
        matrix[n:, :order], projector[:order] = reduction.R[read], reduction.P
        for k, K in enumerate(reduction.K[: self.impulse_orders], 1):
            matrix[n:, k * n : (k + 1) * n] = K[read]
        for k, F in enumerate(reduction.F[: self.input_orders]):
            matrix[n:, first + k * inputs : first + (k + 1) * inputs] = F[read]
        return matrix, projector, reduction.is_direct and not len(reduction.K)

    def check_slopes(self, reduction: Reduction) -> None:
        """Refuse a mode in which a signal that is needed depends on the derivative of a nonlinear source."""
        for law in self.laws.each if self.laws else ():
            if law.is_source and reduction.F[1:, :, self.system.inputs.index(law.input)].any():
                raise law.error(
                    "is nonlinear, and fixes a capacitor's voltage or an inductor's current. Put a resistor between "
                    "the "
                    "two, in series with the capacitor or across the inductor."
                )
