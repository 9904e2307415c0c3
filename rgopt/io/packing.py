"""The bytes of a file, plain or compressed, in chunks: a small file can unpack to any size."""

import bz2
import gzip
import lzma
import os
import zlib
from collections.abc import Callable, Iterator
from io import BufferedIOBase, BufferedReader
from pathlib import Path

from rgopt.io.limits import Limits

CHUNK = 1 << 20  # bytes
UNPACKERS: dict[bytes, Callable[[BufferedReader], BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
OTHER_PACKINGS = {
    b"PK\x03\x04": "zip",
    b"7z\xbc\xaf": "7-Zip",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x1f\x9d": "compress",
}


def read_chunks(path: Path, limits: Limits) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            size = 0
            stream = _unpacked(path, file)
            known_size = os.fstat(file.fileno()).st_size if stream is file else 0
            while chunk := stream.read(CHUNK):
                size += len(chunk)
                if max(size, known_size) > limits.size_limit:
                    raise ValueError(f"{path}: the text has too many bytes: {limits.advice('size_limit')}")
                yield chunk
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if reason := getattr(error, "strerror", None):  # gzip and bz2 raise OSError too, but without one
            raise ValueError(f"{path}: cannot read the file: {reason}") from None
        raise ValueError(f"{path}: the compressed data is damaged or cut short ({error})") from None


def _unpacked(path: Path, file: BufferedReader) -> BufferedIOBase:
    start = file.peek()  # a pipe cannot be rewound
    for magic, name in OTHER_PACKINGS.items():
        if start.startswith(magic):
            raise ValueError(f"{path}: not a text file, but packed with {name}; unpack it first")
    for magic, unpack in UNPACKERS.items():
        if start.startswith(magic):
            return unpack(file)
    return file
