"""The latest of one object's element sets, or a refusal where the file does not settle which."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rtvcbf_gym.scenario.elements.dates import CERTAIN, DAY_FIRST, MONTH_FIRST, YEAR_FIRST
from rtvcbf_gym.scenario.elements.epochs import (
    TIME_SYSTEMS,
    Epoch,
    Interval,
    interval,
    on_one_scale,
    read_epoch,
    read_tle_epoch,
)
from rtvcbf_gym.scenario.elements.orbit import orbit_of
from rtvcbf_gym.scenario.elements.sets import ElementSet
from rtvcbf_gym.scenario.elements.tle import tle_epoch
from rtvcbf_gym.support.checks import InputError

ORDERS = frozenset({DAY_FIRST, MONTH_FIRST, YEAR_FIRST})
_REWRITE = "write epochs in full, as in 2026-10-01T12:00:00, or keep one set"


class Candidates(NamedTuple):
    """The sets that can be the latest, and why there may be several."""

    sets: Sequence[ElementSet]
    doubt: str


def latest_orbit(sets: Sequence[ElementSet], catalogue: Sequence[ElementSet]) -> dict[str, float]:
    """The orbit of the latest of `sets`. A doubt counts only if it would change that orbit."""
    candidates = _candidates(sets, catalogue) if len(sets) > 1 else Candidates(sets, "")
    first, *others = candidates.sets
    orbit = orbit_of(first)
    for other in others:
        if other[2:] != first[2:] and orbit_of(other) != orbit:
            raise InputError(
                f"the sets at {first.place} and {other.place} differ, and either can be the "
                f"latest ({_epoch_text(first)!r:.40} and {_epoch_text(other)!r:.40}): "
                f"{candidates.doubt}"
            )
    return orbit


def _epoch_text(found: ElementSet) -> str:
    return found.epoch or found.tle_line1[18:32]


def _candidates(sets: Sequence[ElementSet], catalogue: Sequence[ElementSet]) -> Candidates:
    read = [read_epoch(found.epoch) if found.epoch else None for found in sets]
    candidates = _compare(sets, read, (found.epoch for found in catalogue))
    # Space-Track's tables repeat each epoch in a TLE's line, which spreadsheets leave alone.
    if len(candidates.sets) > 1 and all(found.tle_line1 for found in candidates.sets):
        read = [read_tle_epoch(tle_epoch(found)) for found in candidates.sets]
        return _compare(candidates.sets, read, ())
    return candidates


def _compare(
    sets: Sequence[ElementSet], read: Sequence[Epoch | None], column: Iterable[str]
) -> Candidates:
    if None in read:
        bad = sets[read.index(None)]
        cause = "is not a date" if _epoch_text(bad) else "is missing"
        return Candidates(sets, f"the EPOCH at {bad.place} {cause}; {_REWRITE}")
    epochs = on_one_scale([epoch for epoch in read if epoch])
    if not epochs:
        return Candidates(sets, f"the epochs are counted in different ways; {_REWRITE}")
    systems = [found.time_system.upper() or "UTC" for found in sets]
    mixed = len(set(systems)) > 1
    if mixed and (unknown := sorted(set(systems) - set(TIME_SYSTEMS))):
        return Candidates(sets, f"TIME_SYSTEM {unknown[0]} cannot be compared with the others")
    last: set[int] = set()
    for order in _orders(sets, epochs, column):
        spans = [
            _span(e, order, s if mixed else None) for e, s in zip(epochs, systems, strict=True)
        ]
        last.update(_last(spans))
    return _tie([sets[index] for index in sorted(last)], [epochs[index] for index in last])


def _tie(sets: list[ElementSet], epochs: list[Epoch]) -> Candidates:
    if any(len(e.days) > 1 for e in epochs) and any(e.days != epochs[0].days for e in epochs):
        return Candidates(sets, f"the order of day, month and year is ambiguous; {_REWRITE}")
    if any(epoch.dropped or epoch.number for epoch in epochs):
        return Candidates(sets, f"the epochs are cut too short to tell; {_REWRITE}")
    return Candidates(_reissued(sets), "their epochs are the same; keep one set")


def _span(epoch: Epoch, order: str, system: str | None) -> Interval:
    """The epoch's time in this order. With no order that it has, all that it can mean."""
    days = [epoch.days[order]] if order in epoch.days else epoch.days.values()
    if len(days) == 1:
        return interval(epoch, min(days), system)
    return Interval(
        interval(epoch, min(days), system).start, interval(epoch, max(days), system).end
    )


def _last(intervals: Sequence[Interval]) -> list[int]:
    """The indices of those that no other is surely after."""
    start = max(found.start for found in intervals)
    return [index for index, found in enumerate(intervals) if found.end >= start]


def _orders(sets: Sequence[ElementSet], epochs: list[Epoch], column: Iterable[str]) -> set[str]:
    """The orders that the dates can be in. One program wrote them, so one order fits them all."""
    if not any(ORDERS & epoch.days.keys() for epoch in epochs):
        return {CERTAIN}
    orders = set(ORDERS)
    for text in {re.sub(r"\d\d?:\d.*", "", text) for text in column}:
        if (epoch := read_epoch(text)) and ORDERS & epoch.days.keys():
            orders &= epoch.days.keys()
    if YEAR_FIRST in orders and len(orders) > 1:
        # 30/09/26 and 01/10/26 are a day apart, and not of 2030 and 2001.
        years = {order: _years_spanned(epochs, order) for order in orders}
        if years[YEAR_FIRST] > 10 and min(years.values()) < 1:
            orders.remove(YEAR_FIRST)
    open_dates = (s.epoch for s, e in zip(sets, epochs, strict=True) if ORDERS & e.days.keys())
    if DAY_FIRST in orders and all(re.match(r"\d+\. ?\d+\.", text) for text in open_dates):
        orders.discard(MONTH_FIRST)  # No country that writes dots puts the month first.
    return orders or {CERTAIN}


def _years_spanned(epochs: list[Epoch], order: str) -> float:
    days = [epoch.days[order] for epoch in epochs if order in epoch.days]
    return (max(days) - min(days)) / 365


def _reissued(sets: Sequence[ElementSet]) -> Sequence[ElementSet]:
    """Of sets with one epoch, the one created last corrects the others."""
    if len(sets) == 1 or len({found.time_system for found in sets}) > 1:
        return sets
    created = [epoch for found in sets if (epoch := read_epoch(found.creation_date))]
    if len(created) < len(sets) or not all(epoch.days for epoch in created):
        return sets
    return [sets[index] for index in _last([_span(epoch, CERTAIN, None) for epoch in created])]
