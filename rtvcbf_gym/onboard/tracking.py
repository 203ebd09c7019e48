"""Matches each tick's rows of debris to the clusters seen before, and remembers those with no row.

The stored plan allows for a cluster as it was reported when the plan was laid or last tested. That
covers a later row only if it is the same cluster and no larger. Any other row is left unchecked,
and the guard then tests the plan against it.
"""

import math
from typing import Any

from rtvcbf_gym.onboard.reckoning import is_reading
from rtvcbf_gym.onboard.records import MISSING_TRACK, TRACK_MISMATCH, VOIDING, Monitor
from rtvcbf_gym.onboard.spans import LENGTH_ROUNDING, Report, coast, fits, forget, narrow
from rtvcbf_gym.physics.belief import Situation, Track
from rtvcbf_gym.scenario.model import MAX_CLUSTERS
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import load, norm, read_vector, store

# As many clusters can be remembered without a row as can have one.
CAPACITY = 2 * MAX_CLUSTERS
UNREADABLE, UNMATCHED = -2, -1  # The owners of rows that have no cluster.


@inlined
def _report(known: Situation, track: Track) -> Report:
    errors = known.errors
    return Report(
        load(track.position), load(track.velocity), errors.debris_position, errors.debris_velocity
    )


@compiled
def _match(known: Situation, monitor: Monitor, debris: Any) -> tuple[int, bool]:
    """Make each row a track, and give it a cluster that it fits.

    Returns the faults, and whether a row fits only clusters that other rows took. Then it cannot be
    told which of the rows is the new one.
    """
    count, faults, confused = monitor.history.clusters, 0, False
    for row in range(len(debris)):
        track, numbers, n = known.tracks[row], debris[row], known.world.dimensions
        store(track.position, read_vector(numbers, 0, n))
        store(track.velocity, read_vector(numbers, n, n))
        track.radius, track.growth = numbers[2 * n], numbers[2 * n + 1]
        track.known = is_reading(numbers) and track.radius >= 0.0 and track.growth >= 0.0
        if not track.known:
            monitor.owners[row], faults = UNREADABLE, MISSING_TRACK
            continue
        first, monitor.owners[row], taken = max(0, monitor.owners[row]), UNMATCHED, False
        for turn in range(count):
            i = (first + turn) % count  # Rows mostly keep their order.
            if fits(monitor.spans[i], monitor.directions, _report(known, track)):
                taken = monitor.clusters[i].row >= 0
                if not taken:
                    monitor.owners[row], monitor.clusters[i].row = i, row
                    break
        confused |= taken  # It is False again if a later cluster was free.
    return faults, confused


@inlined
def _overlapped(known: Situation, monitor: Monitor, track: Track) -> int:
    """Of the clusters whose row has just gone, the nearest that overlaps a track by half; or -1."""
    best, least = -1, math.inf
    for i in range(monitor.history.clusters):
        cluster = monitor.clusters[i]
        centre = load(cluster.position) + (known.belief.time - cluster.time) * load(
            cluster.velocity
        )
        apart = norm(load(track.position) - centre)
        reach = max(track.radius, cluster.ceiling) + 2.0 * known.errors.debris_position
        gone = cluster.row < 0 and (cluster.listed or cluster.disputed)
        if gone and apart <= reach and apart < least:
            best, least = i, apart
    return best


@inlined
def _free_place(monitor: Monitor) -> int:
    """A new place or, if there is none, that of the cluster which has longest had no row."""
    history, place, oldest = monitor.history, 0, math.inf
    if history.clusters < CAPACITY:
        history.clusters += 1
        return history.clusters - 1
    for i in range(CAPACITY):
        if monitor.clusters[i].row < 0 and monitor.clusters[i].time < oldest:
            place, oldest = i, monitor.clusters[i].time
    return place


@compiled
def _take_in(known: Situation, monitor: Monitor, row: int, gone: bool) -> int:
    """Let a row update its cluster, and return its faults. `gone`: some row has just vanished."""
    track, i, time, faults = known.tracks[row], monitor.owners[row], known.belief.time, 0
    track.checked = False
    if i == UNMATCHED:
        faults = TRACK_MISMATCH if gone else 0  # It may be the vanished one, after a jump.
        i = _overlapped(known, monitor, track)
        if i >= 0:
            cluster, faults = monitor.clusters[i], TRACK_MISMATCH
            cluster.row, cluster.disputed = row, True
            if abs(time - cluster.time) <= monitor.history.forget_after:
                return faults
        else:
            i = _free_place(monitor)
        forget(monitor.spans[i])
    else:
        cluster = monitor.clusters[i]
        track.checked = (
            not cluster.disputed
            and track.radius <= cluster.ceiling + LENGTH_ROUNDING
            and track.growth <= cluster.growth
        )
    narrow(monitor.spans[i], monitor.directions, _report(known, track))
    cluster = monitor.clusters[i]
    cluster.ceiling = min(cluster.ceiling, track.radius) if track.checked else track.radius
    store(cluster.position, load(track.position))
    store(cluster.velocity, load(track.velocity))
    cluster.time, cluster.radius, cluster.growth = time, track.radius, track.growth
    cluster.row, cluster.disputed, monitor.owners[row] = row, False, i
    return faults


@compiled
def _remember(known: Situation, monitor: Monitor, rows: int, may_forget: bool) -> int:
    """Add a track for each cluster with no row, and return the number of tracks.

    Its centre strays from the coasted one by at most the velocity's bound times the time. With that
    added to its radius, the track is as good as a report, and the proof covers it.
    """
    history, count = monitor.history, rows
    for i in range(history.clusters - 1, -1, -1):
        cluster = monitor.clusters[i]
        cluster.listed, age = cluster.row >= 0, known.belief.time - cluster.time
        if cluster.listed:
            continue
        if may_forget and abs(age) > history.forget_after:
            history.clusters -= 1
            monitor.clusters[i] = monitor.clusters[history.clusters]
            for j in range(len(monitor.directions)):
                monitor.spans[i, j] = monitor.spans[history.clusters, j]
            continue
        track, count = known.tracks[count], count + 1
        track.known, track.checked = True, True  # A disputed one is tested once it is explained.
        store(track.position, load(cluster.position) + age * load(cluster.velocity))
        store(track.velocity, load(cluster.velocity))
        track.growth = cluster.growth
        swelling = cluster.growth + known.errors.debris_velocity
        track.radius = cluster.radius + swelling * abs(age)
    return count


@compiled
def update_tracks(
    known: Situation, monitor: Monitor, debris: Any, has_list: bool
) -> tuple[int, int]:
    """Write the tracks, in the order of the rows. Returns their number, and the faults."""
    history, gone = monitor.history, False
    for i in range(history.clusters):
        cluster = monitor.clusters[i]
        coast(monitor.spans[i], history.clock.elapsed)
        cluster.ceiling += cluster.growth * history.clock.elapsed
        cluster.row = -1
    faults, confused = _match(known, monitor, debris)
    if not has_list:
        faults = MISSING_TRACK
    for i in range(history.clusters):
        gone |= monitor.clusters[i].listed and monitor.clusters[i].row < 0
    for row in range(len(debris)):
        if monitor.owners[row] != UNREADABLE:
            faults |= _take_in(known, monitor, row, gone)
    count = _remember(known, monitor, len(debris), not faults & MISSING_TRACK)
    for i in range(history.clusters):
        if monitor.clusters[i].disputed:
            faults |= TRACK_MISMATCH
    if confused or history.faults & VOIDING:  # A tube may have been laid at a wrong time.
        for row in range(count):
            known.tracks[row].checked = False
    return count, faults
