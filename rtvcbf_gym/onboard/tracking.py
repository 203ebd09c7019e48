"""The memory of clusters. docs/proof.md states its rule.

Every row is stored. It stays until it is replaced by the next row of the same cluster, taken into
an older one that grows to hold it, or forgotten under `forget_after`. Nothing else removes it
without the fault `memory_full`. Each step treats all rows alike, so their order does not matter.
"""

import math
from typing import Any

from rtvcbf_gym.onboard.reckoning import is_reading
from rtvcbf_gym.onboard.records import (
    MEMORY_FULL,
    MISSING_TRACK,
    TRACK_MISMATCH,
    VOIDING,
    Cluster,
    Monitor,
)
from rtvcbf_gym.onboard.spans import (
    LENGTH_ROUNDING,
    SPEED_ROUNDING,
    Report,
    coast,
    fits,
    forget,
    narrow,
)
from rtvcbf_gym.physics.belief import Situation, Track
from rtvcbf_gym.scenario.model import MAX_CLUSTERS
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import Vector, load, norm, read_vector, store

CAPACITY = 2 * MAX_CLUSTERS
NO_ID = -1
# In `Monitor.owners`: a row that could be several clusters', one that follows none of the last
# tick's, and one that agrees with nothing in the memory.
SHARED, NEW, STRANGE = -1, -2, -3
# (m) Allowed for the rounding of a radius. Over the longest horizon it adds up to under a micron.
SIZE_ROUNDING = 1e-12


@inlined
def _report(known: Situation, track: Track) -> Report:
    errors = known.errors
    return Report(
        load(track.position), load(track.velocity), errors.debris_position, errors.debris_velocity
    )


@inlined
def _carried(known: Situation, cluster: Cluster, time: float) -> tuple[Vector, float]:
    """The centre and radius of a row that would be true at this time, if the stored one was."""
    age, swelling = time - cluster.time, cluster.growth + known.errors.debris_velocity
    centre = load(cluster.position) + age * load(cluster.velocity)
    return centre, cluster.radius + swelling * abs(age)


@compiled
def _owner(known: Situation, monitor: Monitor, track: Track, name: int) -> int:
    """The one stored row that this one can follow: by its id or, with none, by its place."""
    owner, is_strange = NEW, True
    for i in range(monitor.history.clusters):
        cluster = monitor.clusters[i]
        agrees = fits(monitor.spans[i], monitor.directions, _report(known, track))
        if agrees:
            is_strange = cluster.disputed = False
        if cluster.name == name and (name != NO_ID or (agrees and cluster.listed)):
            cluster.followers += 1
            owner = i if owner == NEW else SHARED
    return STRANGE if is_strange else owner


@compiled
def _dispute(known: Situation, monitor: Monitor, track: Track, name: int, before: int) -> int:
    """The faults of a strange row, which may be a known cluster's after a jump."""
    faults = 0
    for cluster in monitor.clusters[:before]:
        if cluster.name == name and (name != NO_ID or (cluster.listed and cluster.followers == 0)):
            centre, radius = _carried(known, cluster, monitor.history.clock.called)
            reach = max(track.radius, radius) + 2.0 * known.errors.debris_position
            cluster.disputed |= name != NO_ID or norm(load(track.position) - centre) <= reach
            faults = TRACK_MISMATCH
    return faults


@compiled
def _store(known: Situation, monitor: Monitor, track: Track, name: int, owner: int) -> None:
    """Add a row to the memory. The stored plan allows for it if it follows one no smaller."""
    place, time = monitor.history.clusters, monitor.history.clock.called
    report = _report(known, track)
    monitor.history.clusters += 1
    forget(monitor.spans[place])
    track.checked = False
    if owner >= 0 and monitor.clusters[owner].followers == 1:
        last = monitor.clusters[owner]
        if fits(monitor.spans[owner], monitor.directions, report):
            for j in range(len(monitor.directions)):
                monitor.spans[place, j] = monitor.spans[owner, j]
            most = last.radius + last.growth * (time - last.time) + SIZE_ROUNDING
            track.checked = track.radius <= most and track.growth <= last.growth
            is_no_smaller = track.radius >= last.radius and track.growth >= last.growth
            last.dropped = name != NO_ID or is_no_smaller
    narrow(monitor.spans[place], monitor.directions, report)
    cluster = monitor.clusters[place]
    store(cluster.position, report.position)
    store(cluster.velocity, report.velocity)
    cluster.time, cluster.seen = time, time
    cluster.radius, cluster.growth = track.radius, track.growth
    cluster.name, cluster.listed, cluster.disputed, cluster.dropped = name, True, False, False


@compiled
def _merge(known: Situation, monitor: Monitor, lost: Cluster) -> bool:
    """Let the nearest row that was lost earlier grow to hold this one, if noise explains the gap.

    So a cluster that flickers does not fill the memory.
    """
    errors, best, least = known.errors, -1, math.inf
    for i in range(monitor.history.clusters):
        cluster = monitor.clusters[i]
        if cluster.name == NO_ID and not (cluster.listed or cluster.dropped):
            apart = norm(_carried(known, cluster, lost.time)[0] - load(lost.position))
            if apart < least:
                best, least = i, apart
    if best < 0:
        return False
    cluster = monitor.clusters[best]
    parting = norm(load(cluster.velocity) - load(lost.velocity))
    noise = errors.debris_position + errors.debris_velocity * abs(lost.time - cluster.time)
    is_near = least <= 2.0 * noise + LENGTH_ROUNDING
    if not (is_near and parting <= 2.0 * errors.debris_velocity + SPEED_ROUNDING):
        return False
    swollen = (lost.growth + parting + errors.debris_velocity) * (lost.time - cluster.time)
    cluster.radius = max(cluster.radius, lost.radius + least - swollen)
    cluster.growth = max(cluster.growth, lost.growth + parting)
    cluster.seen = max(cluster.seen, lost.seen)
    return True


@compiled
def _tidy(known: Situation, monitor: Monitor, before: int, may_forget: bool) -> None:
    """Drop what may go of the first `before` stored rows. The others are this tick's."""
    history, now, clusters = monitor.history, monitor.history.clock.called, monitor.clusters
    for cluster in clusters[:before]:
        cluster.dropped |= may_forget and abs(now - cluster.seen) > history.forget_after
        if cluster.followers > 0:  # Its id has passed to a row of this tick.
            cluster.name = NO_ID
    for cluster in clusters[:before]:
        if cluster.listed and cluster.name == NO_ID and not (cluster.dropped or cluster.disputed):
            cluster.dropped = _merge(known, monitor, cluster)
    kept = 0
    for i in range(history.clusters):
        cluster = clusters[i]
        cluster.listed = i >= before
        if not (cluster.dropped or cluster.listed) and kept + history.clusters - before >= CAPACITY:
            cluster.dropped, history.overflowed = True, True
            history.overflow_seen = max(history.overflow_seen, cluster.seen)
        if not cluster.dropped:
            clusters[kept] = cluster
            for j in range(len(monitor.directions)):
                monitor.spans[kept, j] = monitor.spans[i, j]
            kept += 1
    history.clusters = kept


@inlined
def _read(known: Situation, track: Track, numbers: Any) -> None:
    n = known.world.dimensions
    store(track.position, read_vector(numbers, 0, n))
    store(track.velocity, read_vector(numbers, n, n))
    track.radius, track.growth = numbers[2 * n], numbers[2 * n + 1]
    track.known = is_reading(numbers) and track.radius >= 0.0 and track.growth >= 0.0


@compiled
def update_tracks(
    known: Situation, monitor: Monitor, debris: Any, names: Any, has_list: bool, is_due: bool
) -> tuple[int, int]:
    """Write a track for each row, and then for each stored row of an earlier tick.

    Returns their number, and the faults. If no list `is_due`, the memory stays as it is.
    """
    history, tracks, count = monitor.history, known.tracks, len(debris)
    before, faults = history.clusters, MISSING_TRACK if is_due and not has_list else 0
    for i in range(before):
        coast(monitor.spans[i], history.clock.since_call)
        monitor.clusters[i].followers = 0
    for row in range(count):
        _read(known, tracks[row], debris[row])
        if tracks[row].known:
            monitor.owners[row] = _owner(known, monitor, tracks[row], names[row])
        else:
            faults = MISSING_TRACK
    for row in range(count):
        if tracks[row].known:
            if monitor.owners[row] == STRANGE:
                faults |= _dispute(known, monitor, tracks[row], names[row], before)
            _store(known, monitor, tracks[row], names[row], monitor.owners[row])
    if is_due:
        _tidy(known, monitor, before, not faults & MISSING_TRACK)

    for cluster in monitor.clusters[: history.clusters]:
        faults |= TRACK_MISMATCH if cluster.disputed else 0
        if not (cluster.listed and is_due):
            track, count = tracks[count], count + 1
            centre, track.radius = _carried(known, cluster, monitor.history.clock.called)
            store(track.position, centre)
            store(track.velocity, load(cluster.velocity))
            track.growth, track.known, track.checked = cluster.growth, True, True
    if history.overflowed and history.clock.called - history.overflow_seen <= history.forget_after:
        faults |= MEMORY_FULL
    if history.faults & VOIDING:  # A tube may have been laid at a wrong time.
        for track in tracks[:count]:
            track.checked = False
    return count, faults
