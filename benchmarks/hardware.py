"""Estimate withheld channels of real converters: `python -m benchmarks.hardware CAPTURES`.

CAPTURES is a folder with a copy of the measurements that docs/hardware.md names.
"""

import sys
import time
import warnings
from pathlib import Path
from typing import Any

import swdae

NETLISTS = Path(__file__).parent / "netlists"
BOARD: dict[str, Any] = {"gates": {"Vg": "2"}, "gate_delay": 0.3e-6, "scale": {"3": 2}}
BOARD_COLUMNS = {"v(out)": "1", "i(L1)": "3"}
JOBS: list[tuple[str, str, str, dict[str, str], dict[str, Any]]] = [
    ("buck-40k.csv", "buck.cir", "", BOARD_COLUMNS, BOARD),
    (
        "buck-40k.csv",
        "buck.cir",
        "Vin = 20 V ± 30 %",
        BOARD_COLUMNS,
        BOARD | {"values": {"Vin": 20}, "tolerance": {"Vin": 0.3}},
    ),
    ("buck-100k.csv", "buck.cir", "", BOARD_COLUMNS, BOARD),
    ("buck-light.csv", "buck.cir", "Rload = 100 Ω", BOARD_COLUMNS, BOARD | {"values": {"Rload": 100}}),
    ("boost-40k.csv", "boost.cir", "", BOARD_COLUMNS, BOARD | {"gates": {"Vg": "!2"}}),
    ("start-up.csv", "start-up.cir", "", {"v(out)": "1", "i(L1)": "2"}, {}),
]


def main(captures: Path) -> None:
    warnings.simplefilter("ignore")
    print("| Capture | Withheld | Start | RMS error | Within 3 deviations | Median deviation | Warnings | Time |")
    print("|---" * 8 + "|")
    for capture, netlist, remark, columns, options in JOBS:
        for measured, withheld in (("v(out)", "i(L1)"), ("i(L1)", "v(out)")):
            channels = {"measure": {measured: columns[measured]}, "compare": {withheld: columns[withheld]}}
            began = time.perf_counter()
            found = swdae.estimate_capture(NETLISTS / netlist, captures / capture, **channels, **options)
            seconds, score = time.perf_counter() - began, found.comparison[withheld]
            name = ", ".join(filter(None, (f"`{capture}`", remark)))
            print(
                f"| {name} | {withheld} | {found.start} | {score.rms:.2g} {score.unit} | {100 * score.coverage:.0f} % "
                f"| {score.median_std:.2g} {score.unit} | {len(found.warnings)} | {seconds:.1f} s |",
                flush=True,
            )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
