"""All of a system's inputs as one signal generator."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from swdae._arrays import Array, real_array
from swdae._errors import SwdaeError, listing, unknown
from swdae.model.driving.functions import traced
from swdae.model.driving.sources import PiecewiseLinear, Sine, Source, generator_of, sampled
from swdae.model.times import slack


@dataclass(frozen=True, eq=False)
class Exosystem:
    """The inputs' generator, w' = Ω w, u = Γ w. Its leading state is the constant 1, which carries the constants."""

    sources: tuple[Source, ...]
    corrections: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    """A factor and an addend for some inputs, by number. They spare a long record being copied."""

    @cached_property
    def varying(self) -> dict[int, Sine | PiecewiseLinear]:
        """The sources that are not constant, by input number."""
        return {k: source for k, source in enumerate(self.sources) if isinstance(source, Sine | PiecewiseLinear)}

    @cached_property
    def generator(self) -> tuple[Array, Array]:
        """Ω and Γ."""
        parts = {k: generator_of(source).matrices() for k, source in self.varying.items()}
        omega = scipy.linalg.block_diag([[0.0]], *(part[0] for part in parts.values()))
        gamma = np.zeros((len(self.sources), len(omega)))
        column = 1
        for k, source in enumerate(self.sources):
            if not isinstance(source, float):
                gamma[k, column : column + len(parts[k][1])] = parts[k][1]
                column += len(parts[k][1])
            else:
                gamma[k, 0] = source
        for k, (factor, addend) in self.corrections.items():
            gamma[k] *= factor
            gamma[k, 0] += addend
        return omega, gamma

    def state(self, time: Array, origin: float) -> Array:
        """Give w just after each time."""
        return np.column_stack(
            [np.ones(len(time)), *(generator_of(source).state(time, origin) for source in self.varying.values())]
        )

    def breaks(self, after: float, until: float, origin: float) -> Array:
        """Give the instants in (after, until] at which w must be reset."""
        low, high = after + slack(after, origin), until + slack(until, origin)
        times = np.sort(
            np.concatenate([[], *(generator_of(source).breaks(low, high) for source in self.varying.values())]),
            kind="stable",
        )
        return times[np.diff(times, prepend=-np.inf) > slack(times, origin)]


def by_name(values: Any, names: Sequence[str], kind: str) -> dict[str, Any] | None:
    """Give a mapping's entries, or those of a table that names any of them, after checking the names; else None."""
    if isinstance(values, Mapping):
        found = dict(values)
    else:
        labels = _labels_of(values)
        if not any(name in list(labels[:1000]) for name in names):
            return None
        if absent := [name for name in names if name not in list(labels)]:
            raise SwdaeError(f"The table has no entry for the {kind} {absent[0]!r}. It has: {listing(labels)}.")
        found = {name: values[name] for name in names}
    chosen_names(found, names, kind)
    return found


def _labels_of(table: Any) -> Any:
    """Give a data frame's columns, or a pandas series' index."""
    if hasattr(table, "columns"):
        return table.columns
    if hasattr(table, "iloc"):
        return table.index
    return ()


def one_or_many(given: Any) -> list[Any]:
    """List what was given. A text counts as one."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [given]


def chosen_names(given: Any, names: Sequence[str], kind: str) -> list[str]:
    """Check one name or several, and give each once."""
    chosen = one_or_many(given)
    for name in chosen:
        if not isinstance(name, str) or name not in names:
            raise unknown(kind, name, names)
    return list(dict.fromkeys(chosen))


def _is_whole(given: Any) -> bool:
    """Whether it stands for one input at all times."""
    return isinstance(given, Sine | PiecewiseLinear) or callable(given)


def split_inputs(inputs: Any, names: Sequence[str], samples: int) -> dict[str, Any]:
    """Turn every accepted form of `inputs` into one entry for each input that is given."""
    if inputs is None:
        return {}
    if (named := by_name(inputs, names, "input")) is not None:
        return named
    if _is_whole(inputs):
        inputs = [inputs]
    if isinstance(inputs, list | tuple) and any(map(_is_whole, inputs)):
        if len(inputs) != len(names):
            raise SwdaeError(f"The system has {len(names)} inputs, but {len(inputs)} were given.")
        return dict(zip(names, inputs, strict=True))
    array = real_array(inputs, "inputs")
    if not array.size and not names:
        return {}
    if array.ndim == 0 and names:
        return dict.fromkeys(names, array)
    if array.shape in ((len(names),), (samples, len(names))):
        return dict(zip(names, array.T, strict=True))
    if array.shape == (samples,) and len(names) == 1:
        return {names[0]: array}
    raise SwdaeError(
        f"inputs has shape {array.shape}, but must have shape ({len(names)},) for constants or "
        f"({samples}, {len(names)}) for samples."
    )


def make_exosystem(
    inputs: Any, names: Sequence[str], defaults: Mapping[str, Source], time: Array, hold: bool, start: float = np.inf
) -> Exosystem:
    """Combine the given inputs with the system's own. An input that has neither is zero."""
    given = {**defaults, **split_inputs(inputs, names, len(time))}
    for name, each in given.items():
        if callable(each) and not isinstance(each, Sine | PiecewiseLinear):
            given[name] = traced(each, np.union1d(time, min(start, time[0])), f"Input {name}")
    return Exosystem(tuple(as_source(given.get(name, 0.0), name, time, hold) for name in names))


def as_source(value: Any, name: str, time: Array | None = None, hold: bool = False) -> Source:
    """Make a source from a constant, a source, or samples at `time`."""
    if isinstance(value, Sine | PiecewiseLinear):
        return value
    array = real_array(value, f"Input {name}")
    if array.ndim == 0:
        return float(array)
    if time is None or array.shape != time.shape:
        wanted = ""
        if time is not None:
            wanted = f", or {len(time)} samples"
        raise SwdaeError(
            f"Input {name} has shape {array.shape}, but must be a number, a Sine or a PiecewiseLinear{wanted}."
        )
    if array.min() == array.max():
        return float(array[0])
    return sampled(time, array, hold)
