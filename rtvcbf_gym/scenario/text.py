"""Reads a text file as people save it: any byte-order mark, UTF-16, any line ending."""

import codecs
import os
import re
from pathlib import Path

from rtvcbf_gym.support.checks import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, which it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    ("<?xml".encode("cp037"), "cp037"),  # EBCDIC, which XML allows
)
# With no mark, the zero bytes of the first characters tell: these formats all start with ASCII.
_ZEROS = (
    (rb"\0\0\0[^\0]", "utf-32-be"),
    (rb"[^\0]\0\0\0", "utf-32-le"),
    (rb"\0[^\0]", "utf-16-be"),
    (rb"[^\0]\0", "utf-16-le"),
)
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)""")
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive; save it as text, or unpack it",
    b"\xd0\xcf\x11\xe0": "a workbook or a document; save it as text",
    b"\x1f\x8b": "compressed; unpack it",
}
MAX_MESSAGE = 800


def user_path(path: str | os.PathLike[str]) -> Path:
    """With `~` expanded. Unlike pathlib's method, this leaves an unknown user's name alone."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def read_bytes(path: Path, megabytes: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError("not a file" if path.exists() else "no such file")
        size = path.stat().st_size
        if size > megabytes * 1_000_000:
            raise InputError(f"it has {size / 1e6:.1f} MB, and the limit is {megabytes} MB")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(str(error.strerror)) from error
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"it is {kind}")
    return data


def decode(data: bytes) -> str:
    """An encoding that XML declares comes last, since editors save as UTF-8 and leave it there."""
    try:
        return tidy(data.decode(_encoding(data)))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        cause = f"line {line} is not {error.encoding.upper()} text; save the file as UTF-8"
    if declared := _DECLARATION.match(data[:1000]):
        try:
            return tidy(data.decode(declared[1].decode()))
        except (LookupError, UnicodeError):
            cause += f", or in the {declared[1].decode()} that it declares"
    raise InputError(cause)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    return next((encoding for zeros, encoding in _ZEROS if re.match(zeros, data)), "utf-8")


def tidy(text: str) -> str:
    """Plain newlines and spaces, with no byte-order marks or DOS end-of-file mark."""
    for odd, plain in (("\ufeff", ""), ("\u200b", ""), ("\xa0", " "), ("\u202f", " ")):
        text = text.replace(odd, plain)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def one_line(message: str) -> str:
    """A message can quote its file, whose text may be long or hold control characters."""
    if len(message) > MAX_MESSAGE:
        message = f"{message[: MAX_MESSAGE // 2]} ... {message[-MAX_MESSAGE // 2 :]}"
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)
