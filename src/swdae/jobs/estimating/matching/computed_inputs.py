"""Find the inputs that are computed from a capture's columns."""

from dataclasses import replace

import numpy as np

from swdae._names import find_name
from swdae.captures.capture import Capture, channel_name
from swdae.circuits.controllers.measured_terms import MeasuredTerm, with_measured_terms
from swdae.jobs.settings import Settings, pairs_in, unknowns_in
from swdae.jobs.user_model import UserModel
from swdae.spice.elements import Netlist


def with_computed_inputs(
    user_model: UserModel, capture: Capture, settings: Settings, spare: set[str]
) -> tuple[UserModel, dict[str, MeasuredTerm]]:
    """Make an input of each function of the sources that --input names, or that a `spare` column is named after."""
    netlist = user_model.source
    if not isinstance(netlist, Netlist):
        return user_model, {}
    sources = [each.name for each in netlist.of("VI") if each.is_input]
    columns = {name: find_name(name, spare) for name in sources}
    for name, column in pairs_in(settings.inputs).items():
        if source := find_name(name, sources):
            columns[source] = channel_name(capture, column)
    samples = {
        name: capture[column] for name, column in columns.items() if column and not np.isnan(capture[column]).all()
    }
    unknown = {source for name in unknowns_in(settings.unknown) if (source := find_name(name, sources))}
    netlist, terms = with_measured_terms(netlist, capture.time, samples, unknown)
    return replace(user_model, source=netlist), terms
