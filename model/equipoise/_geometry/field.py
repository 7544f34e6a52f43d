"""The arrays that hold fields."""

import ctypes
from typing import Any

import numpy as np

from equipoise._tape.tape import Watched

_CACHE_LINE = 8  # doubles


class Field(Watched):
    """An array that knows its function space. Slices of it and results of arithmetic do not."""

    space: str
    pointer: ctypes.c_void_p  # kept, since asking NumPy takes longer than a small kernel
    key: tuple[str, int]  # its space and address, which are all that a kernel knows of it

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array


def in_space(array: np.ndarray, space: str) -> Field:
    """A view of an array that has the rows of that space."""
    field = array.view(Field)
    field.space = space
    if field.flags.c_contiguous:
        field.pointer = ctypes.c_void_p(field.ctypes.data)
        field.key = space, field.ctypes.data
    return field


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape))
    memory = np.zeros(size + _CACHE_LINE)
    start = -memory.ctypes.data // memory.itemsize % _CACHE_LINE
    return memory[start : start + size].reshape(shape)
