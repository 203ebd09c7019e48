"""Parses TOML, once its shape shows that parsing will be quick.

The parser's time and memory grow with the square of a dotted key's length, and it recurses into
every list and table.
"""

import re
import tomllib
from typing import Any

from rtvcbf_gym.support.checks import InputError

# Each is several times what the largest scenario needs.
MAX_DEPTH = 8
MAX_MARKS = 50_000
MAX_WORD = 1000

# A string that is never closed matches too, so that nothing is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'''
    r"""|'''(?:[^']++|'(?!''))*+'{0,5}"""
    r"""|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_DOTTED = re.compile(rf"(?:\.[^.=,\n]*+){{{MAX_DEPTH}}}")
_LONG_WORD = re.compile(rf"(?<!\w)\w{{{MAX_WORD}}}")


def parse_toml(text: str) -> dict[str, Any]:
    _check_shape(_STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text))
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}") from error


def _check_shape(bare: str) -> None:
    """`bare` is the text without its strings and comments."""

    def refusal(found: re.Match[str], cause: str) -> InputError:
        line = bare.count("\n", 0, found.start()) + 1
        return InputError(f"line {line}: {cause}")

    if found := _DOTTED.search(bare):
        raise refusal(found, f"a key is nested too deeply: it has over {MAX_DEPTH} dotted parts")
    if found := _LONG_WORD.search(bare):
        raise refusal(found, f"a key or a number has {MAX_WORD} characters or more")
    depth = 0
    for count, found in enumerate(re.finditer(r"[\[\]{}.,=]", bare)):
        depth += (found[0] in "[{") - (found[0] in "]}")
        if depth > MAX_DEPTH:
            raise refusal(found, f"lists and tables are nested too deeply, over {MAX_DEPTH} levels")
        if count > MAX_MARKS:
            raise refusal(found, "it has far more keys and values than a scenario can use")
