"""Mapping a file into memory, which spares a copy and the fresh pages to hold it.

Python's `mmap` keeps a file descriptor for each mapping, and a cache holds thousands. It also
leaves a read error to arrive later, as SIGBUS. So Linux's calls are made directly.
"""

import ctypes
import mmap
import sys
import weakref

import numpy as np
from numpy.typing import NDArray

SMALLEST = 1 << 19
"""A smaller file is copied as quickly."""

_MADV_POPULATE_READ = 22
_FAILED = ctypes.c_void_p(-1).value

if sys.platform == "linux":
    _libc = ctypes.CDLL(None)
    _libc.mmap.restype = ctypes.c_void_p
    _libc.mmap.argtypes = (ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long)
    _libc.madvise.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)
    _libc.munmap.argtypes = (ctypes.c_void_p, ctypes.c_size_t)


class _Mapping:
    """The base of an array. The pages are unmapped when its last view goes."""

    def __init__(self, address: int, size: int) -> None:
        weakref.finalize(self, _libc.munmap, address, size).atexit = False
        self.__array_interface__ = {
            "version": 3,
            "shape": (size,),
            "typestr": "|u1",
            "data": (address, True),
        }


def map_file(descriptor: int, size: int) -> NDArray[np.uint8] | None:
    """The file's bytes, read-only and all read in; or None, if it had better be copied."""
    if sys.platform != "linux" or size < SMALLEST:
        return None
    address = _libc.mmap(None, size, mmap.PROT_READ, mmap.MAP_SHARED, descriptor, 0)
    if address == _FAILED:
        return None
    mapping = _Mapping(address, size)
    return np.asarray(mapping) if _libc.madvise(address, size, _MADV_POPULATE_READ) == 0 else None
