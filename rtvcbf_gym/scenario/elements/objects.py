"""Which element sets belong to one object, and which object the user means."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable
from itertools import islice
from typing import Any, NamedTuple

from sgp4.alpha5 import from_alpha5

from rtvcbf_gym.scenario.elements.sets import ElementSet, full_year
from rtvcbf_gym.support.checks import InputError

LISTED = 5  # objects that an error names
UNKNOWN = frozenset({"", "unknown", "unk", "tbd", "tba", "n/a", "na", "none", "null", "nan", "-"})
# Sets that are issued before a launch share these, so they do not tell objects apart.
PLACEHOLDERS = ("0", "99999")


class Label(NamedTuple):
    """What a set calls its object, with each part in one spelling."""

    number: str = ""
    designator: str = ""  # the international one, such as 2018-070A, or whatever OBJECT_ID holds
    name: str = ""


def sets_of_object(sets: Iterable[ElementSet], wanted: Any) -> list[ElementSet]:
    """Those of the only object, or of the one that ever had the `wanted` number, name or id."""
    labelled = _by_label(sets)
    identities = _identities(labelled)
    labels = list(labelled) if wanted is None else _matches(labelled, str(wanted))
    objects = {identities[label]: labelled[label][-1] for label in labels}
    if not objects:
        known = {identities[label]: found[-1] for label, found in labelled.items()}
        raise InputError(f"it has no object {wanted!r:.60}; it holds {_listed(known.values())}")
    if len(objects) > 1:
        shown = _listed(objects.values())
        raise InputError(f"{len(objects)} objects match ({shown}); {_advice(objects, wanted)}")
    return [s for label, found in labelled.items() if identities[label] in objects for s in found]


def _by_label(sets: Iterable[ElementSet]) -> dict[Label, list[ElementSet]]:
    spelled = defaultdict(list)
    for found in sets:
        number = found.norad_cat_id or found.tle_line1[2:7]
        spelled[number, found.object_name, found.object_id].append(found)
    labelled: dict[Label, list[ElementSet]] = defaultdict(list)
    for (number, name, designator), group in spelled.items():
        label = Label(_number(number), _designator(designator), _name(name))
        if label == ("", "", "unknown"):  # The standard's word: nothing says that they are one.
            labelled |= {Label(name=f"unknown at {found.place}"): [found] for found in group}
        else:
            labelled[label] += group
    return labelled


def _identities(labels: Collection[Label]) -> dict[Label, Label]:
    """An object is its number, or else its designator, or else its name. Names change and recur."""
    numbers = defaultdict(set)
    for label in labels:
        if label.designator and label.number not in ("", *PLACEHOLDERS):
            numbers[label.designator].add(label.number)

    def identity(label: Label) -> Label:
        if label.number not in ("", *PLACEHOLDERS):
            return Label(label.number)
        if len(known := numbers.get(label.designator, ())) == 1:
            return Label(*known)
        return (
            Label(designator=label.designator) if label.designator and not label.number else label
        )

    return {label: identity(label) for label in labels}


def _matches(labels: Collection[Label], wanted: str) -> list[Label]:
    number, name, designator = _number(wanted), _name(wanted), _designator(wanted)
    return (
        [label for label in labels if number and label.number == number]
        or [label for label in labels if label.name == name]
        or [label for label in labels if designator and label.designator == designator]
    )


def _advice(identities: Collection[Label], wanted: Any) -> str:
    if all(identity.number not in ("", *PLACEHOLDERS) for identity in identities):
        return f"choose one by {'name or ' * (wanted is None)}number with `object`"
    return "choose one with `object`, by a name, number or OBJECT_ID that it alone has"


def _listed(sets: Collection[ElementSet]) -> str:
    def shown(found: ElementSet) -> str:
        known = _number(found.norad_cat_id) or _designator(found.object_id) or found.place
        return f"{found.object_name:.40} ({known:.40})".strip()

    return ", ".join(map(shown, islice(sets, LISTED))) + ", ..." * (len(sets) > LISTED)


def _name(text: str) -> str:
    """In KVN an underscore stands for a space."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def _number(text: str) -> str:
    text = text.strip().upper()
    if re.fullmatch(r"[A-HJ-NP-Z][0-9]{4}", text):  # Alpha-5: a letter for the first two digits
        return str(from_alpha5(text))
    # A spreadsheet may have grouped the thousands, or added decimals.
    if found := re.fullmatch(r"\+?([1-9]\d{0,2}(?:[,. ']\d{3})+|\d+)(?:[.,]0*)?", text):
        return re.sub(r"\D", "", found[1]).lstrip("0") or "0"
    return "" if text.lower() in UNKNOWN else text


def _designator(text: str) -> str:
    text = text.strip().upper()
    if found := re.fullmatch(r"(\d\d|\d{4})-?(\d{3}) ?([A-Z]{1,3})", text):
        year = found[1] if len(found[1]) == 4 else full_year(int(found[1]))
        return f"{year}-{found[2]}{found[3]}"
    return "" if text.lower() in UNKNOWN else text
