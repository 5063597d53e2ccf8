"""`swdae demo`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from swdae._arrays import Array
    from swdae.report.drawing import Scene

_NAMES = "flying-capacitor, bench-buck, balancing, pfc, example-1, example-2, mmc-arm or charge-sharing."
_OUT = typer.Option(
    metavar="DIR", help="Where to put the picture and the files. By default swdae-demo.", show_default=False
)
_REPORT = typer.Option(metavar="FILE", help="Write a self-contained HTML report.", show_default=False)
_CLOSED_LOOP = "balancing"
_TABULATED_AT = (0.03, 0.125, 0.25, 0.5, 1)
"""Shares of the run. They crowd at its start, where the error falls fastest."""


def demo(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help=_NAMES)] = "flying-capacitor",
    out: Annotated[Path, _OUT] = Path("swdae-demo"),
    report: Annotated[Path | None, _REPORT] = None,
) -> None:
    """Run a built-in example on simulated data, and draw its truth and its estimate."""
    from matplotlib.figure import Figure

    from swdae._names import match_name
    from swdae.cli import console
    from swdae.examples.demos import DEMOS
    from swdae.files.output import check_targets, staged
    from swdae.report.plots import draw_scene

    name = match_name(name, [*DEMOS, _CLOSED_LOOP], "demo")
    out.mkdir(parents=True, exist_ok=True)
    picture, netlist, capture, schematic = (out / f"{name}{suffix}" for suffix in (".png", ".cir", ".csv", ".asc"))
    check_targets([picture, netlist, capture, schematic, report], [])
    if name == _CLOSED_LOOP:
        _close_the_loop(picture, netlist, capture, report)
        return
    with console.notices() as notices:
        found = DEMOS[name]()
    scene, system = found.scene, found.scene.result.system
    print(f"{found.title}\n\n{_errors(scene)}\n")
    with staged(picture) as draft:
        draw_scene(Figure(), scene, list(dict.fromkeys([*system.states, *system.outputs]))).savefig(draft, dpi=110)
    written = [picture]
    if found.netlist:
        written += _write_circuit(netlist, found.netlist, capture, found.capture)
    if found.schematic:
        written += _write_schematic(schematic, found.schematic)
    if report:
        from swdae.jobs.verdicts import verdict_on_capture
        from swdae.report.page import render_report

        verdict = verdict_on_capture(system, scene.switching, list(system.outputs), True) if scene.switching else None
        with staged(report) as draft:
            draft.write_text(
                render_report(
                    found.title, console.command_line(), verdict, scene, ["The data is simulated.", *notices]
                ),
                "utf-8",
            )
        written.append(report)
    print("Wrote " + ", ".join(map(str, written)))


def _close_the_loop(picture: Path, netlist: Path, log: Path, report: Path | None) -> None:
    from swdae._errors import SwdaeError
    from swdae.cli import console
    from swdae.examples.balancing import loop, showing
    from swdae.files.output import staged

    if report:
        raise SwdaeError(f"This demo has no report. Leave out --report, and run `swdae estimate --report` on {log}.")
    with console.notices():
        balanced, left_alone = loop.run_both()
    print(f"{loop.TITLE}\n\n{showing.summary(balanced, left_alone)}\n")
    with staged(picture) as draft:
        showing.draw(balanced, left_alone).savefig(draft, dpi=110)
    written = [picture, *_write_circuit(netlist, loop.NETLIST, log, balanced.log())]
    print("Wrote " + ", ".join(map(str, written)))


def _write_circuit(netlist: Path, text: str, capture: Path, columns: Mapping[str, "Array"]) -> list[Path]:
    """Write a demo's netlist and capture, unless the user has changed that netlist. Give what was written."""
    from swdae.cli import console
    from swdae.files.output import staged, write_table

    if netlist.exists() and netlist.read_bytes() != text.encode():
        console.say(f"{netlist} was changed, so it and {capture.name} are left as they are.")
        return []
    with staged(netlist) as netlist_draft, staged(capture) as capture_draft:
        netlist_draft.write_bytes(text.encode())
        write_table(capture_draft, [columns])
    return [netlist, capture]


def _write_schematic(path: Path, text: str) -> list[Path]:
    """Write a demo's schematic, unless the user has changed it. Give what was written."""
    from swdae.cli import console
    from swdae.files.output import staged

    if path.exists() and path.read_bytes() != text.encode():
        console.say(f"{path} was changed, so it is left as it is.")
        return []
    with staged(path) as draft:
        draft.write_bytes(text.encode())
    return [path]


def _errors(scene: "Scene") -> str:
    """Tabulate how the error fell."""
    import numpy as np

    from swdae._quantities import aligned, format_quantity
    from swdae.model.system import physics_of

    result, truth = scene.result, scene.truth
    units = physics_of(result.system).units
    rows = np.round(np.array(_TABULATED_AT) * (len(result.time) - 1)).astype(int)
    time_unit = "s" if units else ""
    headings = [f"t = {format_quantity(result.time[k], time_unit, 2)}" for k in rows]
    table = [["error of", "first guess", *headings]]
    for k, name in enumerate(result.system.states):
        errors = (scene.withheld[name] if truth is None else truth[name]) - result[name]
        first = errors[0] if truth is None else truth.events.before[0, k]  # type: ignore[attr-defined]
        table.append([name, *(format_quantity(abs(error), units.get(name, "")) for error in (first, *errors[rows]))])
    return "\n".join(aligned(table))
