"""Packed files, unpacked as they are read."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable
from typing import Any

from cvxcache.core.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError)
"""What reading a damaged file raises."""
ALWAYS_UNPACKED = 256e6
GREATEST_RATIO = 2000

_BUFFER = 1 << 16
_LONG_WINDOWS: dict[int, int] = {
    zstd.DecompressionParameter.window_log_max: 31 if sys.maxsize > 2**32 else 30
}
_PACKED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda f: zstd.open(f, options=_LONG_WINDOWS),
}


def unpacked(stream: io.BufferedReader) -> io.BufferedReader:
    """Return the bytes in a stream of gzip, bzip2, xz or Zstandard, and any other as it is."""
    start = stream.peek(16)
    for magic, unpack in _PACKED.items():
        if re.match(magic, start):
            return io.BufferedReader(_Limited(unpack(stream), size_of(stream)), _BUFFER)
    return stream


def size_of(stream: io.BufferedReader) -> int:
    """Return the bytes of an open file, or 0 for a pipe."""
    return os.fstat(stream.fileno()).st_size if stream.seekable() else 0


def require_plausible(size: float, packed: int) -> None:
    """Refuse a file that unpacks to far more than real data does."""
    if packed and size > max(ALWAYS_UNPACKED, GREATEST_RATIO * packed):
        raise InputError(
            f"unpacks to over {GREATEST_RATIO:,} times its size, which is the limit; "
            "if it is sound, give it unpacked"
        )


class _Limited(io.RawIOBase):
    def __init__(self, source: Any, packed: int) -> None:
        self._source, self._packed, self._size = source, packed, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size: int = self._source.readinto(buffer)
        self._size += size
        require_plausible(self._size, self._packed)
        return size
