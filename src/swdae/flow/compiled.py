"""How kernels are compiled, and the four-wide arithmetic that they are written in.

The matrices here are small and their sizes are known only at run time, where a compiler's own vectoriser loses more on
set-up than it gains. So rows are padded to a multiple of four, and the kernels work on four numbers at a time.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, lowering, types
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering
from numba.extending import intrinsic, models, register_model

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def padded(size: int) -> int:
    """Round up to whole lanes."""
    return max(LANES, -(-size // LANES) * LANES)


def _source_digest() -> str:
    # Numba checks only a kernel's own file against its cache, not the files of the functions that it calls.
    here = Path(__file__).parent
    files = sorted([*here.glob("*.py"), *here.parent.glob("*/*_kernel.py"), here.parent / "model" / "switching.py"])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:10]


class _CompactLower(lowering.Lower):
    """Keep LLVM from unrolling our short loops and from inlining unasked, which makes compiling ten times slower."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")
        if "alwaysinline" not in self.function.attributes:
            self.function.attributes.add("noinline")


@register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(NativeLowering):
    _name = "swdae_lowering"
    lowering_class = _CompactLower


class _Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_CompactLowering if step is NativeLowering else step, name) for step, name in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


_DIGEST = _source_digest()
_OPTIONS = {"_nrt": False, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, "pipeline_class": _Compiler}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk if any place is writable. It must not allocate."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function into each kernel that calls it."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


class _LaneType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LaneType()


@register_model(_LaneType)
class _LaneModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, index = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    if hasattr(index, "types"):
        parts = zip(cgutils.unpack_tuple(builder, arguments[1]), index, strict=True)
    else:
        parts = zip([arguments[1]], [index], strict=True)
    indices = [context.cast(builder, value, part, types.intp) for value, part in parts]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, indices), _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, *arguments: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments, **flags)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Read four consecutive entries of a row."""
    return _LANES(array, index), lambda c, b, s, a: b.load(_pointer(c, b, s, a), align=8)


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write four consecutive entries of a row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, index, value), generate


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """Repeat a number four times."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))

    return _LANES(types.float64), generate


@intrinsic
def fma(typing: Any, first: Any, second: Any, addend: Any) -> Any:
    """first × second + addend."""
    return _LANES(_LANES, _LANES, _LANES), lambda c, b, s, a: _call(b, "llvm.fmuladd.v4f64", _VECTOR, *a)


@intrinsic
def root(typing: Any, value: Any) -> Any:
    """Four square roots."""
    return _LANES(_LANES), lambda c, b, s, a: _call(b, "llvm.sqrt.v4f64", _VECTOR, *a)


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the four."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], ir.IntType(32)(k)) for k in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_LANES), generate


@intrinsic
def bits(typing: Any, value: Any) -> Any:
    """A float's bits as an unsigned integer."""
    return types.uint64(types.float64), lambda c, b, s, a: b.bitcast(a[0], ir.IntType(64))
