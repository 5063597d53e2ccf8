"""Build exported C for the host, or for an emulated Cortex-M4, and run it there."""

import subprocess
from pathlib import Path

SOURCES = Path(__file__).resolve().with_name("firmware")
_STRICT = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror", "-pedantic"]
_CORTEX = [
    "-mcpu=cortex-m4",
    "-mthumb",
    "-mfloat-abi=hard",
    "-mfpu=fpv4-sp-d16",
    "-ffp-contract=fast",
    "-fno-math-errno",
]
_BOARD = [
    "-M",
    "mps2-an386",
    "-nic",
    "none",
    "-icount",
    "shift=0",
    "-display",
    "none",
    "-monitor",
    "none",
    "-serial",
    "none",
    "-semihosting",
]


def output(folder: str | Path, *command: object) -> str:
    done = subprocess.run(list(map(str, command)), cwd=folder, check=True, capture_output=True, text=True, timeout=600)
    return done.stdout + done.stderr


def build_for_host(folder: str | Path, program: str, *sources: object) -> None:
    output(folder, "cc", *_STRICT, "-I.", *sources, "-lm", "-o", program)


def compile_observer(folder: str | Path) -> int:
    """Compile observer.c for the Cortex-M4, and give the bytes of its code and tables."""
    output(folder, "arm-none-eabi-gcc", *_STRICT, *_CORTEX, "-c", "observer.c")
    text, data, zeroed = output(folder, "arm-none-eabi-size", "observer.o").splitlines()[1].split()[:3]
    return int(text) + int(data) + int(zeroed)


def emulate(folder: str | Path, program: str) -> list[int]:
    """Link a program of SOURCES with the compiled observer, run it, and give the numbers that it prints."""
    link = ["-nostartfiles", "-T", SOURCES / "cortex_m4.ld", SOURCES / program, "observer.o", "-lm"]
    output(folder, "arm-none-eabi-gcc", "-O2", *_CORTEX, "-I.", *link, "-o", "program.elf")
    printed = output(folder, "qemu-system-arm", *_BOARD, "-kernel", "program.elf")
    return list(map(int, printed.splitlines()[-1].split()))  # QEMU warns first that the board has no network
