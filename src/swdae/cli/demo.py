"""`swdae demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from swdae.cli import options
from swdae.cli.options import option

if TYPE_CHECKING:
    from swdae.report.drawing import Scene

_NAMES = "flying-capacitor, bench-buck, example-1, example-2, mmc-arm or charge-sharing."
_TABULATED_AT = (0.03, 0.125, 0.25, 0.5, 1)
"""Shares of the run. They crowd at its start, where the error falls fastest."""


def demo(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help=_NAMES)] = "flying-capacitor",
    out: Annotated[Path, option("DIR", "Where to put the picture and the files. By default swdae-demo.")] = Path(
        "swdae-demo"
    ),
    report: options.Report = None,
) -> None:
    """Run a built-in example on simulated data, and draw its truth and its estimate."""
    from matplotlib.figure import Figure

    from swdae._names import match_name
    from swdae.cli import console
    from swdae.examples.demos import DEMOS
    from swdae.files.output import check_targets, staged, write_table
    from swdae.report.plots import draw_scene

    name = match_name(name, DEMOS, "demo")
    out.mkdir(parents=True, exist_ok=True)
    picture, netlist, capture = (out / f"{name}{suffix}" for suffix in (".png", ".cir", ".csv"))
    check_targets([picture, netlist, capture, report], [])
    with console.notices() as notices:
        found = DEMOS[name]()
    scene, system = found.scene, found.scene.result.system
    print(f"{found.title}\n\n{_errors(scene)}\n")
    with staged(picture) as draft:
        draw_scene(Figure(), scene, list(dict.fromkeys([*system.states, *system.outputs]))).savefig(draft, dpi=110)
    written = [picture]
    if found.netlist and netlist.exists() and netlist.read_bytes() != found.netlist.encode():
        console.say(f"{netlist} was changed, so it and {capture.name} are left as they are.")
    elif found.netlist:
        with staged(netlist) as text, staged(capture) as table:
            text.write_bytes(found.netlist.encode())
            write_table(table, [found.capture])
        written += [netlist, capture]
    if report and scene.switching:
        from swdae.bench.verdicts import verdict_on_capture
        from swdae.report.page import render_report

        verdict = verdict_on_capture(system, scene.switching, list(system.outputs), True)
        with staged(report) as draft:
            draft.write_text(
                render_report(
                    found.title, console.command_line(), verdict, scene, ["The data is simulated.", *notices]
                ),
                "utf-8",
            )
        written.append(report)
    print("Wrote " + ", ".join(map(str, written)))


def _errors(scene: "Scene") -> str:
    """Tabulate how the error fell."""
    import numpy as np

    from swdae._quantities import aligned, format_quantity
    from swdae.model.system import physics_of

    result, truth = scene.result, scene.truth
    assert truth is not None
    units = physics_of(result.system).units
    rows = np.round(np.array(_TABULATED_AT) * (len(result.time) - 1)).astype(int)
    time_unit = "s" if units else ""
    headings = [f"t = {format_quantity(result.time[k], time_unit, 2)}" for k in rows]
    table = [["error of", "first guess", *headings]]
    for k, name in enumerate(result.system.states):
        errors = [truth.events.before[0, k], *(truth[name] - result[name])[rows]]  # type: ignore[attr-defined]
        table.append([name, *(format_quantity(abs(error), units.get(name, "")) for error in errors)])
    return "\n".join(aligned(table))
