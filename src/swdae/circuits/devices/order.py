"""The order in which a netlist's semiconductors are fitted and checked."""

from collections.abc import Callable, Mapping
from typing import Any

from swdae._names import find_name
from swdae.circuits.devices.bipolars import bipolar_signals, fit_bipolars
from swdae.circuits.devices.chatter import hovering_latches, level_comparators, with_drivers_followed, with_hysteresis
from swdae.circuits.devices.mosfet_delays import delay_signals, fit_delays, with_drives_followed
from swdae.circuits.devices.reverse_paths import reverse_signals, with_reverse_paths
from swdae.circuits.devices.saturation import with_saturation
from swdae.circuits.devices.semiconductors import (
    check_mosfets,
    fit_diodes,
    fit_mosfets,
    trial_signals,
    with_generic_polarities,
)
from swdae.circuits.devices.trial_run import TrialRun
from swdae.circuits.gates.drives import Drives
from swdae.spice.elements import Netlist

Trial = Callable[[Netlist, list[str]], tuple[TrialRun, Mapping[str, Any]]]
"""Runs a netlist for some signals. It gives the run, and the user's timings that the run had."""


def fit_devices(stated: Netlist, timings: Mapping[str, Any], trial: Trial) -> Netlist:
    """Give the netlist with each semiconductor's straight lines set for the currents that it works at."""
    may_slide = level_comparators(stated) or hovering_latches(stated)
    if not any(each.gate or each.switch.junction for each in stated.elements) and not may_slide:
        return stated
    stated = with_generic_polarities(stated)
    netlist = fit_mosfets(with_drives_followed(stated))
    run, timings_in_run = trial(netlist, _signals(netlist))
    if any(each.gate and run.chatters(each.name) for each in netlist.elements):
        netlist = with_drivers_followed(fit_mosfets(with_drives_followed(stated, chattered=True)))
        run, timings_in_run = trial(netlist, _signals(netlist))
    if run.slides and (calmer := with_hysteresis(netlist)) is not netlist:
        calmer_run, _ = trial(calmer, _signals(calmer))
        if not calmer_run.slides:
            netlist, run = calmer, calmer_run
    retimed = _retimed(netlist, timings)
    straight, netlist = netlist, with_reverse_paths(netlist, run, retimed)
    if len(netlist.elements) > len(straight.elements):
        run, timings_in_run = trial(netlist, _signals(netlist))
    check_mosfets(netlist, run, retimed)
    straight, netlist = netlist, with_saturation(netlist, run)
    if len(netlist.elements) > len(straight.elements):
        run, timings_in_run = trial(netlist, _signals(netlist))
    netlist = fit_diodes(netlist, run)
    netlist = fit_delays(netlist, run, timings)
    return fit_bipolars(netlist, run.evenly(), _retimed(netlist, timings), _retimed(netlist, timings_in_run))


def _signals(netlist: Netlist) -> list[str]:
    needs = trial_signals, bipolar_signals, delay_signals, reverse_signals
    return list(dict.fromkeys(signal for need in needs for signal in need(netlist)))


def _retimed(netlist: Netlist, timings: Mapping[str, Any]) -> list[str]:
    """Name the transistors whose timing is the user's, directly or through a source."""
    drives = Drives(netlist)
    transistors = [each for each in netlist.elements if each.gate]
    return [
        each.name
        for each in transistors
        if any(find_name(name, timings) for name in (each.name, *drives.sources_of(each)))
    ]
