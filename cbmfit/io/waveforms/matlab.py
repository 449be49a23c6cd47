"""Read the real arrays of a MAT file of version 5 to 7, alone or as the fields of structures.

SciPy's reader trusts the types, shapes and depth that a file states, and a damaged file can end the process with it.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.errors import InputError
from cbmfit.io.text import check_unpacked

MAX_MAT_BYTES, MAX_ARRAYS, MAX_DEPTH = 4_000_000_000, 10_000, 32
HEADER = 128
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _TEXT, _SPARSE, _OPAQUE, _NUMERIC, _COMPLEX = 1, 2, 4, 5, 17, range(6, 16), 0x800
Element = tuple[int, memoryview]
Arrays = Iterator[tuple[str, NDArray[Any]]]


def read_arrays(name: str, content: bytes, skipped: list[str]) -> Arrays:
    """Yield each array with the name of its variable or field. A damaged file raises ValueError.

    Whatever else could hold samples is added to `skipped`, with its kind.
    """
    order = {b"IM": "<", b"MI": ">"}.get(content[HEADER - 2 : HEADER])
    if order is None:
        raise ValueError("it has no MAT header")
    if struct.unpack_from(order + "H", content, HEADER - 4)[0] >> 8 == 2:
        raise InputError(f"{name} is a MATLAB 7.3 file. Save it again with -v7.")
    return _Reader(name, order, skipped).variables(memoryview(content)[HEADER:])


@dataclass
class _Reader:
    name: str
    order: str
    skipped: list[str]
    count: int = 0

    def variables(self, content: memoryview) -> Arrays:
        elements = list(islice(self._elements(content), MAX_ARRAYS + 1))
        sizes = [self._stated_size(data) if kind == _COMPRESSED else len(data) for kind, data in elements]
        check_unpacked(self.name, len(content), sum(sizes), MAX_MAT_BYTES)
        for (kind, data), size in zip(elements, sizes, strict=True):
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                whole = stream.decompress(data, size + 8)
                if len(whole) < size or stream.unconsumed_tail:
                    raise ValueError("a variable is not of its stated size")
                kind, data = next(self._elements(memoryview(whole)[:size]))
            yield from self._arrays((kind, data), None, 0)

    def _stated_size(self, packed: memoryview) -> int:
        return 8 + self._tag(memoryview(zlib.decompressobj().decompress(packed[:4096], 8)))[1]

    def _tag(self, data: memoryview) -> tuple[int, int]:
        if len(data) < 8:
            raise ValueError("it is cut off")
        return struct.unpack_from(self.order + "II", data)

    def _elements(self, data: memoryview) -> Iterator[Element]:
        while len(data):
            (kind, size), start = self._tag(data), 8
            if kind >> 16:  # Up to four bytes lie in the tag itself.
                kind, size, start = kind & 0xFFFF, kind >> 16, 4
            end = start + size
            if end > len(data):
                raise ValueError("it is cut off")
            yield kind, data[start:end]
            data = data[end if kind == _COMPRESSED else end + -end % 8 :]

    def _numbers(self, parts: Iterator[Element]) -> NDArray[Any]:
        kind, data = next(parts, (0, memoryview(b"")))
        if kind not in _TYPES:
            raise ValueError("an array lacks its numbers")
        return np.frombuffer(data, self.order + _TYPES[kind])

    def _arrays(self, element: Element, field: str | None, depth: int) -> Arrays:
        self.count += 1
        if self.count > MAX_ARRAYS or depth > MAX_DEPTH:
            raise InputError(
                f"{self.name} has more than the limit of {MAX_ARRAYS:,} arrays, or of {MAX_DEPTH} structures within "
                "each other. Save the channels alone."
            )
        if element[0] != _MATRIX:
            raise ValueError("a variable is not an array")
        parts = self._elements(element[1])
        flags = int(self._numbers(parts)[0]) if len(element[1]) else 0
        if (form := flags & 0xFF) in (0, _TEXT):
            return
        shape = [] if form == _OPAQUE else self._numbers(parts)[:32].tolist()
        variable = _text(next(parts, element)[1][:256])
        title = variable if field is None else field
        if 0 in shape:
            return
        if kind := _unread_kind(form, bool(flags & _COMPLEX), math.prod(shape)):
            if title:
                self.skipped.append(f"'{title}' ({kind})")
        elif form in _NUMERIC:
            values = self._numbers(parts)
            if len(values) != math.prod(shape):
                raise ValueError(f"'{title}' does not have the numbers that its shape asks for")
            if title:  # A variable without a name is MATLAB's own workspace.
                yield title, values.reshape(shape, order="F")
        else:
            for inner, part in zip(self._fields(parts) if form == _STRUCT else [title], parts, strict=False):
                yield from self._arrays(part, inner, depth + 1)

    def _fields(self, parts: Iterator[Element]) -> Iterator[str]:
        width, names = max(int(self._numbers(parts)[0]), 1), self._numbers(parts).data.cast("B")
        return (_text(names[at : at + width]) for at in range(0, len(names), width))


def _unread_kind(form: int, is_complex: bool, size: int) -> str | None:
    if form in (_CELL, _STRUCT):
        return None if size == 1 else "a cell array" if form == _CELL else "an array of structures"
    if form in _NUMERIC:
        return "complex" if is_complex else None
    return "sparse" if form == _SPARSE else "an object, such as a table"


def _text(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode(errors="replace")
