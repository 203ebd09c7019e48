"""Reads a text file as people save it: any byte-order mark, UTF-16, any line ending."""

import codecs
from pathlib import Path

from rtvcbf_gym.support.checks import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, which it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, megabytes: int) -> str:
    try:
        if not path.is_file():
            raise InputError(f"{path}: " + ("not a file" if path.exists() else "no such file"))
        size = path.stat().st_size
        if size > megabytes * 1_000_000:
            raise InputError(f"{path}: it has {size / 1e6:.1f} MB, and the limit is {megabytes} MB")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    try:
        return tidy(data.decode(_encoding(data)))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} is not {error.encoding.upper()} text; save the file as UTF-8"
        ) from error


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:  # UTF-16 with no mark: these formats all start with ASCII.
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def tidy(text: str) -> str:
    """Plain newlines and spaces, with no byte-order marks or DOS end-of-file mark."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")
