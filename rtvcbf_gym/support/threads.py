"""Splits a large batch over threads. Items are independent, so the split never changes a result."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from rtvcbf_gym.support.checks import InputError

THREADS_VARIABLE = "RTVCBF_THREADS"


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    text = os.environ.get(THREADS_VARIABLE)
    if not text:
        return core_count()
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"{THREADS_VARIABLE} must be a whole number of 1 or more, got {text!r}")
    return int(text)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(core_count(), thread_name_prefix="rtvcbf")


if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but none of its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_split(kernel: Callable[..., Any], count: int, grain: int, *arguments: Any) -> None:
    """Call `kernel(first, last, *arguments)` over `range(count)`, `grain` or more to a thread."""
    parts = min(thread_count(), count // grain) if count >= 2 * grain else 1
    if parts == 1:
        kernel(0, count, *arguments)
        return
    edges = [count * i // parts for i in range(parts + 1)]
    others = [_pool().submit(kernel, edges[i], edges[i + 1], *arguments) for i in range(1, parts)]
    try:
        kernel(0, edges[1], *arguments)
    finally:
        wait(others)
    for other in others:
        other.result()
