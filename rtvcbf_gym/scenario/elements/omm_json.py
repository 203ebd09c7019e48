"""OMM as JSON, as CelesTrak and Space-Track write it, or as records given in Python."""

import json
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from rtvcbf_gym.scenario.elements.sets import KEYS, MAX_RECORD, ElementSet, element_set
from rtvcbf_gym.support.checks import InputError

# What Space-Track puts before the list when it is asked for metadata.
_ENVELOPE = re.compile(r'\s*+\{(\s*"request_metadata"\s*:\s*\{[^{}]*\}\s*,)?\s*"data"\s*:\s*(?=\[)')
_SPACE = re.compile(r"\s*")
# Numbers stay text and objects stay pairs, so that a key that is given twice shows.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, object_pairs_hook=tuple, strict=False)


class _Cursor:
    """Decodes one bounded record at a time, as a whole malformed list could fill the memory."""

    def __init__(self, text: str, position: int) -> None:
        self._text, self._position = text, position
        self._window, self._window_start = text[position : position + 2 * MAX_RECORD], position

    def peek(self) -> str:
        if space := _SPACE.match(self._text, self._position):
            self._position = space.end()
        return self._text[self._position : self._position + 1]

    def take(self, mark: str) -> bool:
        found = self.peek() == mark
        self._position += found
        return found

    def expect(self, mark: str) -> None:
        if not self.take(mark):
            raise self._error(f"expecting {mark!r}", self._position)

    def record(self) -> tuple[tuple[str, Any], ...]:
        if self.peek() != "{":
            raise self._error("an OMM record must be an object with keys", self._position)
        if self._position - self._window_start > MAX_RECORD:
            self._window_start = self._position
            self._window = self._text[self._position : self._position + 2 * MAX_RECORD]
        try:
            pairs, end = _DECODER.raw_decode(self._window, self._position - self._window_start)
        except RecursionError:
            raise self._error("it is nested too deeply", self._position) from None
        except json.JSONDecodeError as error:
            position = self._window_start + error.pos
            unending = error.msg.startswith("Unterminated") and len(self._window) == 2 * MAX_RECORD
            if unending or position - self._position >= MAX_RECORD:
                cause = f"a record has over {MAX_RECORD:,} characters"
                raise self._error(cause, self._position) from None
            raise self._error(error.msg, position) from None
        self._position = self._window_start + end
        return pairs

    def _error(self, cause: str, position: int) -> InputError:
        located = json.JSONDecodeError(cause, self._text, position)
        return InputError(f"not readable as OMM in JSON: {located}")


def read_json(text: str) -> Iterator[ElementSet]:
    for number, pairs in enumerate(_objects(text), 1):
        yield _record(number, pairs)


def _objects(text: str) -> Iterator[tuple[tuple[str, Any], ...]]:
    """Those of a list, or of several lists or objects that follow one another."""
    envelope = _ENVELOPE.match(text, endpos=MAX_RECORD)
    cursor = _Cursor(text, envelope.end() if envelope else 0)
    while cursor.peek():
        if not cursor.take("["):
            yield cursor.record()
            continue
        if cursor.take("]"):
            yield ()  # It counts against the limit on empty records.
        else:
            yield cursor.record()
            while cursor.take(","):
                yield cursor.record()
            cursor.expect("]")
        if envelope:
            cursor.expect("}")


def read_records(records: Iterable[Any]) -> Iterator[ElementSet]:
    for number, record in enumerate(records, 1):
        if not isinstance(record, Mapping):
            raise InputError(f"an OMM record must be an object with keys, got {_text(record):.60}")
        yield _record(number, record.items())


def _record(number: int, pairs: Iterable[tuple[Any, Any]]) -> ElementSet:
    named = ((str(key).strip().lower(), value) for key, value in pairs if value is not None)
    return element_set(f"record {number}", ((k, _text(v)) for k, v in named if k in KEYS))


def _text(value: Any) -> str:
    return reprlib.repr(value) if isinstance(value, list | tuple | dict) else str(value)
