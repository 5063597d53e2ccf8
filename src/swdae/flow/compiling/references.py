"""Pass a named tuple between routines by its address.

Numba copies a tuple into each call, entry by entry. For one of sixty arrays, that is most of the time that a routine
takes to compile, and to run.
"""

from collections.abc import Callable
from typing import Any

from numba import config, types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return f"ReferenceTo{self.target.instance_class.__name__}{self._code}", ()

    def field(self, name: str) -> Any:
        found = self.target[self.target.fields.index(name)]
        return _Reference(found) if isinstance(found, types.BaseNamedTuple) else found


@register_model(_Reference)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return kind.field(name)


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, kind: _Reference, address: Any, name: str) -> Any:
    place = cgutils.gep_inbounds(builder, address, 0, kind.target.fields.index(name))
    if isinstance(kind.field(name), _Reference):
        return place
    return imputils.impl_ret_borrowed(context, builder, kind.field(name), builder.load(place))


@intrinsic
def _address_of(_: Any, fields: Any) -> Any:
    if isinstance(fields, types.NoneType):
        return types.none(fields), lambda context, *_: context.get_dummy_value()
    return _Reference(fields)(fields), lambda _, builder, __, values: cgutils.alloca_once_value(builder, values[0])


by_reference: Callable[[Any], Any] = (lambda fields: fields) if config.DISABLE_JIT else _address_of
"""Give what has the same fields, and is cheap to pass on until the caller returns. None stays None."""
