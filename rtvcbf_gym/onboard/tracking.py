"""Matches each tick's rows of debris to the clusters seen before, and remembers those with no row.

The stored plan allows for a cluster as it was reported when the plan was laid or last tested. That
covers a later row only if it is the same cluster and no larger. Any other row is left unchecked,
and the guard then tests the plan against it.
"""

import math
from typing import Any

from rtvcbf_gym.onboard.reckoning import is_reading
from rtvcbf_gym.onboard.records import MISSING_TRACK, TRACK_MISMATCH, VOIDING, Lookout
from rtvcbf_gym.onboard.spans import LENGTH_ROUNDING, Report, coast, fits, forget, narrow
from rtvcbf_gym.scenario.model import MAX_CLUSTERS
from rtvcbf_gym.shield.records import Board, Track
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.space import copy_record
from rtvcbf_gym.support.vectors import dimensions_of, load, norm, scale

# As many clusters can be remembered without a row as can have one.
CAPACITY = 2 * MAX_CLUSTERS
UNREADABLE, UNMATCHED = -2, -1  # The owners of rows that have no cluster.


@inlined
def _report(on: Board, track: Track) -> Report:
    errors = on.shield.errors
    return Report(track.position, track.velocity, errors.debris_position, errors.debris_velocity)


@compiled
def _match(on: Board, out: Lookout, debris: Any) -> tuple[int, bool]:
    """Make each row a track, and give it a cluster that it fits.

    Returns the faults, and whether a row fits only clusters that other rows took. Then it cannot be
    told which of the rows is the new one.
    """
    count, faults, confused = out.watch.clusters, 0, False
    for row in range(len(debris)):
        track, numbers, n = on.tracks[row], debris[row], dimensions_of(on.belief.position)
        track.position = load(track.position, numbers, 0)
        track.velocity = load(track.position, numbers, n)
        track.radius, track.growth = numbers[2 * n], numbers[2 * n + 1]
        track.known = is_reading(numbers) and track.radius >= 0.0 and track.growth >= 0.0
        if not track.known:
            out.owners[row], faults = UNREADABLE, MISSING_TRACK
            continue
        first, out.owners[row], taken = max(0, out.owners[row]), UNMATCHED, False
        for turn in range(count):
            i = (first + turn) % count  # Rows mostly keep their order.
            if fits(out.spans[i], out.directions, _report(on, track)):
                taken = out.clusters[i].row >= 0
                if not taken:
                    out.owners[row], out.clusters[i].row = i, row
                    break
        confused |= taken  # It is False again if a later cluster was free.
    return faults, confused


@inlined
def _overlapped(on: Board, out: Lookout, track: Track) -> int:
    """Of the clusters whose row has just gone, the nearest that overlaps a track by half; or -1."""
    best, least = -1, math.inf
    for i in range(out.watch.clusters):
        cluster = out.clusters[i]
        centre = cluster.position + scale(on.belief.time - cluster.time, cluster.velocity)
        apart = norm(track.position - centre)
        reach = max(track.radius, cluster.ceiling) + 2.0 * on.shield.errors.debris_position
        gone = cluster.row < 0 and (cluster.listed or cluster.disputed)
        if gone and apart <= reach and apart < least:
            best, least = i, apart
    return best


@inlined
def _free_place(out: Lookout) -> int:
    """A new place or, if there is none, that of the cluster which has longest had no row."""
    watch, place, oldest = out.watch, 0, math.inf
    if watch.clusters < CAPACITY:
        watch.clusters += 1
        return watch.clusters - 1
    for i in range(CAPACITY):
        if out.clusters[i].row < 0 and out.clusters[i].time < oldest:
            place, oldest = i, out.clusters[i].time
    return place


@compiled
def _take_in(on: Board, out: Lookout, row: int, gone: bool) -> int:
    """Let a row update its cluster, and return its faults. `gone`: some row has just vanished."""
    track, i, time, faults = on.tracks[row], out.owners[row], on.belief.time, 0
    track.checked = False
    if i == UNMATCHED:
        faults = TRACK_MISMATCH if gone else 0  # It may be the vanished one, after a jump.
        i = _overlapped(on, out, track)
        if i >= 0:
            cluster, faults = out.clusters[i], TRACK_MISMATCH
            cluster.row, cluster.disputed = row, True
            if abs(time - cluster.time) <= out.watch.forget_after:
                return faults
        else:
            i = _free_place(out)
        forget(out.spans[i])
    else:
        cluster = out.clusters[i]
        track.checked = (
            not cluster.disputed
            and track.radius <= cluster.ceiling + LENGTH_ROUNDING
            and track.growth <= cluster.growth
        )
    narrow(out.spans[i], out.directions, _report(on, track))
    cluster = out.clusters[i]
    cluster.ceiling = min(cluster.ceiling, track.radius) if track.checked else track.radius
    cluster.time, cluster.position, cluster.velocity = time, track.position, track.velocity
    cluster.radius, cluster.growth = track.radius, track.growth
    cluster.row, cluster.disputed, out.owners[row] = row, False, i
    return faults


@compiled
def _remember(on: Board, out: Lookout, rows: int, may_forget: bool) -> int:
    """Add a track for each cluster with no row, and return the number of tracks.

    Its centre strays from the coasted one by at most the velocity's bound times the time. With that
    added to its radius, the track is as good as a report, and the proof covers it.
    """
    watch, count = out.watch, rows
    for i in range(watch.clusters - 1, -1, -1):
        cluster = out.clusters[i]
        cluster.listed, age = cluster.row >= 0, on.belief.time - cluster.time
        if cluster.listed:
            continue
        if may_forget and abs(age) > watch.forget_after:
            watch.clusters -= 1
            copy_record(cluster, out.clusters[watch.clusters])
            for j in range(len(out.directions)):
                copy_record(out.spans[i, j], out.spans[watch.clusters, j])
            continue
        track, count = on.tracks[count], count + 1
        track.known, track.checked = True, True  # A disputed one is tested once it is explained.
        track.position = cluster.position + scale(age, cluster.velocity)
        track.velocity, track.growth = cluster.velocity, cluster.growth
        swelling = cluster.growth + on.shield.errors.debris_velocity
        track.radius = cluster.radius + swelling * abs(age)
    return count


@compiled
def update_tracks(on: Board, out: Lookout, debris: Any, has_list: bool) -> tuple[int, int]:
    """Write the tracks, in the order of the rows. Returns their number, and the faults."""
    watch, gone, plan, pinching = out.watch, False, on.memory.plan, -1
    for i in range(watch.clusters):
        cluster = out.clusters[i]
        if cluster.row == plan.pinch >= 0:
            pinching = i
        coast(out.spans[i], watch.clock.elapsed)
        cluster.ceiling += cluster.growth * watch.clock.elapsed
        cluster.row = -1
    faults, confused = _match(on, out, debris)
    if not has_list:
        faults = MISSING_TRACK
    for i in range(watch.clusters):
        gone |= out.clusters[i].listed and out.clusters[i].row < 0
    for row in range(len(debris)):
        if out.owners[row] != UNREADABLE:
            faults |= _take_in(on, out, row, gone)
    plan.pinch = out.clusters[pinching].row if pinching >= 0 else -1  # Its row may have moved.
    count = _remember(on, out, len(debris), not faults & MISSING_TRACK)
    for i in range(watch.clusters):
        if out.clusters[i].disputed:
            faults |= TRACK_MISMATCH
    if confused or watch.faults & VOIDING:  # A tube may have been laid at a wrong time.
        for row in range(count):
            on.tracks[row].checked = False
    return count, faults
