"""From a path to lines of text, whatever the compression, encoding and line ends."""

import bz2
import codecs
import gzip
import lzma
import textwrap
import zlib
from collections.abc import Callable
from pathlib import Path

UNPACKERS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ\x00": lzma.decompress,
}
MARKS = {  # UTF-32 first: its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_lines(path: Path) -> list[str]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path}: cannot read the file: {error.strerror}") from None
    try:
        text = _decode(_unpack(data))
    except UnicodeError as error:
        raise ValueError(f"{path}: the text is damaged or cut short ({error})") from None
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"{path}: the compressed data is damaged or cut short ({error})") from None
    text = text.replace("\ufeff", "").rstrip("\x1a\0 \t\r\n")  # DOS ends a file with Ctrl-Z
    if "\0" in text:
        raise ValueError(f"{path}: not a text file, plain or packed with gzip, bzip2 or xz")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text[:1].isspace():  # perhaps pasted with a margin, which would hide the section headers
        text = textwrap.dedent(text)
    return text.split("\n")


def _unpack(data: bytes) -> bytes:
    for magic, unpack in UNPACKERS.items():
        if data.startswith(magic):
            return unpack(data)
    return data


def _decode(data: bytes) -> str:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    if data[:2].count(0) == 1:  # UTF-16 without a mark: the first character is always ASCII
        return data.decode("utf-16-le" if data[0] else "utf-16-be")
    try:
        return data.decode()
    except UnicodeDecodeError:  # by line, so that one old comment does not change the names
        return "\n".join(map(_decode_line, data.splitlines()))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")
