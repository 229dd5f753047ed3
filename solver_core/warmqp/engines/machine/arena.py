"""A record of scalars and arrays that lives in one block of memory.

The block starts with one word for each field: a scalar's value, or an array's offset (and for a matrix a
second word, its stride). Offsets are relative, so a copy of the block is a copy of the record. Compiled
code holds just the block's address.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typing import templates

from .pointers import INDICES, MATRIX, VECTOR, Vector, make_matrix, opaque_type

ARENA = opaque_type("ArenaType", [("words", types.CPointer(types.int64))])
LINE = 8  # words in a cache line
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}

Shape = Callable[[int, int], Any]


class _Field:
    def __init__(self, kind: Any, shape: Shape | None = None) -> None:
        self.kind, self.shape, self.slot = kind, shape, 0

    def __get__(self, arena: "Arena", owner: type) -> Any:
        if self.kind is types.float64:
            return arena.memory[self.slot]
        word = arena.words[self.slot]
        if self.shape is None:
            return bool(word) if self.kind is types.boolean else word
        shape, rest = self.shape(*arena.dimensions), arena.memory[word:]
        if self.kind is MATRIX:
            stride = arena.words[self.slot + 1]
            return rest[: shape[0] * stride].reshape(shape[0], stride)[:, : shape[1]]
        return (rest if self.kind is VECTOR else rest.view(np.int32))[:shape]

    def __set__(self, arena: "Arena", value: Any) -> None:
        if self.kind is types.float64:
            arena.memory[self.slot] = value
        else:
            arena.words[self.slot] = int(value)


def vector(length: Shape) -> Any:
    return _Field(VECTOR, length)


def indices(length: Shape) -> Any:
    return _Field(INDICES, length)


def matrix(shape: Shape) -> Any:
    return _Field(MATRIX, shape)


def _lines(words: int) -> int:
    return -(-words // LINE)


class Arena:
    """The base of a record whose annotations are its fields. Array shapes are functions of (n, m)."""

    fields: ClassVar[dict[str, _Field]] = {}
    header_size: ClassVar[int] = 0

    def __init_subclass__(cls) -> None:
        for name, annotation in cls.__annotations__.items():
            field = cls.fields[name] = vars(cls).get(name) or _Field(_SCALARS[annotation])
            field.slot = Arena.header_size
            Arena.header_size += 2 if field.kind is MATRIX else 1
            setattr(cls, name, field)

    def __init__(self, memory: Vector) -> None:
        self.memory = memory
        self.words: Any = memory.data.cast("B").cast("q")

    @property
    def dimensions(self) -> tuple[int, int]:
        return self.words[0], self.words[1]

    @classmethod
    def layout(cls, n: int, m: int) -> tuple[Vector, int]:
        """Return the header of a blank record, whose first two fields are n and m, and the block's length."""
        header, end = np.zeros(cls.header_size, np.int64), LINE * _lines(cls.header_size)
        header[:2] = n, m
        for field in cls.fields.values():
            if field.shape is None:
                continue
            header[field.slot], shape = end, field.shape(n, m)
            if field.kind is MATRIX:
                # With an odd number of lines to a row, a column spreads over all the cache's sets.
                header[field.slot + 1] = stride = LINE * (_lines(shape[1]) | 1)
                end += shape[0] * stride
            else:
                end += LINE * _lines(shape if field.kind is VECTOR else (shape + 1) // 2)
        return header.view(np.float64), end

    @classmethod
    def allocate(cls, contents: Vector, length: int) -> Self:
        """Return a record that starts with the contents and is zero after them."""
        memory = np.zeros(length + LINE)
        # Finding the address costs more than small problems gain from alignment.
        skip = -(memory.ctypes.data // 8) % LINE if length > 4096 else 0
        memory = memory[skip : skip + length]
        memory[: len(contents)] = contents
        return cls(memory)


def lower_attach(context: Any, builder: Any, memory: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [builder.bitcast(memory, ir.IntType(64).as_pointer())])


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):  # type: ignore[misc]
    key = type(ARENA)

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return Arena.fields[name].kind if name in Arena.fields else None


def _word(context: Any, builder: Any, arena: Any, index: Any, kind: Any = types.int64) -> Any:
    word = cgutils.gep(builder, builder.extract_value(arena, 0), index)
    return builder.bitcast(word, context.get_value_type(kind).as_pointer())


def _get(context: Any, builder: Any, kind: Any, arena: Any, name: str) -> Any:
    field = Arena.fields[name]
    if field.kind is types.float64:
        return builder.load(_word(context, builder, arena, field.slot, types.float64))
    word = builder.load(_word(context, builder, arena, field.slot))
    if field.shape is None:
        return context.cast(builder, word, types.int64, field.kind)
    data = _word(context, builder, arena, word, types.int32 if field.kind is INDICES else types.float64)
    if field.kind is MATRIX:
        return make_matrix(
            context, builder, data, builder.load(_word(context, builder, arena, field.slot + 1))
        )
    return data


def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    field = Arena.fields[name]
    stored = types.float64 if field.kind is types.float64 else types.int64
    value = context.cast(builder, values[1], signature.args[1], stored)
    builder.store(value, _word(context, builder, values[0], field.slot, stored))


imputils.lower_getattr_generic(type(ARENA))(_get)
imputils.lower_setattr_generic(type(ARENA))(_set)
