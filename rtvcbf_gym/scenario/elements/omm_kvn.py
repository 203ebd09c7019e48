"""OMM in keyword = value notation (KVN), alone or among other CCSDS messages."""

import re
from collections.abc import Iterator

from rtvcbf_gym.scenario.elements.sets import (
    KEYS,
    MAX_PAIRS,
    QUANTITIES,
    ElementSet,
    element_set,
    numbered_lines,
)
from rtvcbf_gym.support.checks import InputError

OTHER_MESSAGES = ("opm", "oem", "ocm", "apm", "aem", "acm", "cdm", "tdm", "rdm")
KVN_LINE = re.compile(
    rf"^[ \t]*+(ccsds_[a-z]+_vers|{'|'.join(sorted(QUANTITIES))})[ \t]*+=",
    re.MULTILINE | re.IGNORECASE,
)


def read_kvn(text: str) -> Iterator[ElementSet]:
    pairs: list[tuple[str, str]] = []
    keys: list[str] = []
    start, in_omm = 0, True
    for number, line in numbered_lines(text):
        key, equals, value = line.partition("=")
        if not equals:
            continue
        key = key.strip().lower()
        is_header = key.startswith("ccsds_") and key.endswith("_vers")
        if not (is_header or (in_omm and key in KEYS)):
            continue
        if pairs and (is_header or _starts_again(key, keys)):
            yield element_set(f"line {start}", pairs)
            pairs, keys = [], []
        if is_header:
            in_omm = key.split("_")[1] not in OTHER_MESSAGES
            continue
        start = start if pairs else number
        if key not in QUANTITIES and key != "object_name":  # A name may hold brackets.
            value = value.partition("[")[0]
        pairs.append((key, value))
        keys.append(key)
        if len(pairs) > MAX_PAIRS:
            raise InputError(f"line {number}: the message repeats {key.upper()} again and again")
    if pairs:
        yield element_set(f"line {start}", pairs)


def _starts_again(key: str, keys: list[str]) -> bool:
    """Whether `key` opens a set that was joined to the one before without a header."""
    return key in keys and key in (keys[0], "object_name")
