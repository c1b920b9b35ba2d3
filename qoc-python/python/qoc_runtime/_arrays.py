"""Checks numbers and arrays, and packs a step's controls into the flat list that Rust takes."""

import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import Error

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Point = tuple[list[tuple[int, ...]], Reals]


def numeric(value: Any, name: str, *, finite: bool = True) -> NDArray[Any]:
    """An array of any type of number. NaN is refused, and so is infinity unless `finite` is false."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as cause:
        raise TypeError(f"`{name}` cannot be read as an array of numbers: {cause}") from None
    if array.dtype.kind not in "biufc":
        found = f"an array of {array.dtype}" if isinstance(value, np.ndarray) else f"a {type(value).__name__}"
        raise TypeError(f"`{name}` must hold numbers, but is {found}")
    if getattr(value, "mask", None) is not None and np.ma.is_masked(value):
        raise Error(f"`{name}` has masked entries; fill them in")
    good = np.isfinite(array) if finite else ~np.isnan(array)
    if not good.all():
        index = tuple(int(k) for k in np.argwhere(~good)[0])
        fault = "NaN" if np.isnan(array[index]) else array[index]
        raise Error(f"`{name}{list(index) if index else ''}` is {fault}", "NotFinite")
    return array


def complexes(value: Any, name: str) -> Complexes:
    return np.array(numeric(value, name), dtype=complex)


def reals(value: Any, name: str, *, finite: bool = True, advice: str = "") -> Reals:
    array = numeric(value, name, finite=finite)
    if array.dtype.kind == "c" and array.imag.any():
        raise Error(f"`{name}` must be real{advice}")
    return np.array(array.real, dtype=float)


def _single(array: NDArray[Any], name: str) -> Any:
    if array.ndim > 0:
        raise Error(f"`{name}` must be one number, but has shape {array.shape}", "Shape")
    return array.item()


def real(value: Any, name: str, *, finite: bool = True) -> float:
    return float(_single(reals(value, name, finite=finite), name))


def number(value: Any, name: str) -> complex:
    return complex(_single(complexes(value, name), name))


def count(value: Any, name: str) -> int:
    """A whole number that is not negative. It may be written as a float, such as 1e6."""
    try:
        whole = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    except TypeError:
        raise TypeError(f"`{name}` must be a whole number, not {value!r}") from None
    if not 0 <= whole < 2**63:
        raise Error(f"`{name}` must be from 0 to 2**63, not {whole}")
    return whole


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"`{name}` must be True or False, not {value!r}")
    return bool(value)


def text(value: Any, name: str, choices: Sequence[str] = ()) -> str:
    if not isinstance(value, str):
        raise TypeError(f"`{name}` must be a string, not {value!r}")
    if choices and value not in choices:
        raise Error(f"`{name}` must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def items(value: Any, name: str) -> list[Any]:
    if not isinstance(value, Iterable) or isinstance(value, str) or hasattr(value, "tocoo") or hasattr(value, "dag"):
        raise TypeError(f"`{name}` must be a list, not a {type(value).__name__}; put a single one in brackets")
    return list(value)


class Layout:
    """The controls that a step takes: one number or array, or a tuple of them."""

    def __init__(self, names: list[str], parts: list[tuple[int, bool]], advice: str = "") -> None:
        self.table: tuple[int | None, int] | None = None
        """For a ready-made step, the rows that the controls must have if those are fixed, and the columns."""
        self.parts, self.advice, self.is_tuple = parts, advice, len(parts) > 1
        self.names = names if len(names) == len(parts) else [f"{names[0]}[{k}]" for k in range(len(parts))]

    def split(self, value: Any, name: str) -> list[Any]:
        if not self.is_tuple:
            return [value]
        if not isinstance(value, tuple | list) or len(value) != len(self.parts):
            raise TypeError(f"`{name}` must be a tuple ({', '.join(self.names)})")
        return list(value)

    def join(self, parts: Sequence[Any]) -> Any:
        return tuple(parts) if self.is_tuple else parts[0]

    def pack(self, controls: Any, name: str) -> Point:
        shapes, flats = [], []
        for part, (axes, is_complex), own in zip(self.split(controls, name), self.parts, self.names, strict=True):
            label = own if self.is_tuple else name
            array = complexes(part, label) if is_complex else reals(part, label, advice=self.advice)
            if array.ndim != axes:
                needed = ["be one number", "have one axis", "be an array of steps × controls", "have three axes"][axes]
                hint = "; for one drive, use `.reshape(-1, 1)`" if (axes, array.ndim) == (2, 1) else ""
                raise Error(f"`{label}` has shape {array.shape}, but must {needed}{hint}", "Shape")
            if self.table and array.shape != (self.table[0] or array.shape[0], self.table[1]):
                rows = f"a row for each of {self.table[0]} steps" if self.table[0] else "a row for each coefficient"
                needed = f"{rows}, and a column for each of {self.table[1]} drives"
                raise Error(f"`{label}` has shape {array.shape}, but needs {needed}", "Shape")
            shapes.append(array.shape)
            flats.append(array.ravel().view(float))
        return shapes, flats[0] if len(flats) == 1 else np.concatenate(flats)

    def unpack(self, shapes: list[tuple[int, ...]], flat: Reals) -> Any:
        parts, start = [], 0
        for shape, (_, is_complex) in zip(shapes, self.parts, strict=True):
            end = start + int(np.prod(shape)) * (1 + is_complex)
            parts.append(flat[start:end].view(complex if is_complex else float).reshape(shape)[()])
            start = end
        return self.join(parts)

    def spread(self, value: Any, name: str, shapes: list[tuple[int, ...]]) -> list[float]:
        """A number for each real control, by broadcasting. A real one stands for both parts of a complex control."""
        parts = self.split(value, name) if isinstance(value, tuple | list) else [value] * len(shapes)
        numbers: list[float] = []
        for part, shape, (_, is_complex) in zip(parts, shapes, self.parts, strict=True):
            array = numeric(part, name, finite=False) if is_complex else reals(part, name, finite=False)
            try:
                array = np.broadcast_to(array, shape)
            except ValueError:
                raise Error(
                    f"`{name}` has shape {array.shape}, which does not fit the controls' {shape}", "Shape"
                ) from None
            pairs = [array.real, array.imag if array.dtype.kind == "c" else array]
            numbers += (np.stack(pairs, -1) if is_complex else array).astype(float).ravel().tolist()
        return numbers
