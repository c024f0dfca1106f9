"""Instances drawn ahead on a second thread, which takes that work off a large batch's steps."""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from mlapd_gym.workloads.draws import Recipe, Slots, draw_instances, take_instances

MIN_ROWS = 256  # In a much smaller batch, waking the thread costs more than it saves.
SHELVES = 2048  # Instances held ready. Waking the thread is slow on a busy machine, so it must be rare.
NO_KEY = 2**64 - 1  # As a stream, it marks an empty shelf.


class Prefetch:
    """Each row's next instances. A step never waits for the thread: what is not ready is drawn on the spot,
    and is the same. So a copy of the env, or a forked child, does without what was under way."""

    def __init__(self, recipe: Recipe):
        self.recipe, self._process, self._taken = recipe, 0, 0
        self._job: Future | None = None

    def draw(self, keys: np.ndarray, rows: np.ndarray, slots: Slots) -> None:
        """As `draw_instances`."""
        if len(keys) < MIN_ROWS:
            return draw_instances(self.recipe, keys, rows, slots)
        if self._process != os.getpid():
            self._process, self._pool, self._job = os.getpid(), ThreadPoolExecutor(1), None
            room = len(keys) * max(SHELVES // len(keys), 1)
            self._spare = Slots(*(np.empty((room, *each.shape[1:]), each.dtype) for each in slots))
            self._held = np.full((room, 3), NO_KEY, np.uint64)
            draw_instances(self.recipe, keys, rows[:0], slots)  # Compile now, lest a fork meet a held lock.
        if self._job and self._job.done():
            self._held, self._job = self._job.result(), None
        take_instances(self.recipe, keys, rows, slots, self._held, self._spare)
        self._taken += len(rows)
        if not self._job and self._taken >= len(self._held) // 3:
            self._order(keys)

    def _order(self, keys: np.ndarray) -> None:
        """Each row has `depth` shelves in a run, and its episode e belongs on the one numbered e % depth."""
        depth = len(self._held) // len(keys)
        wanted, shelves = keys.repeat(depth, axis=0), np.arange(len(self._held), dtype=np.uint64)
        wanted[:, 1] += (shelves + depth - wanted[:, 1] % depth) % depth
        stale = (self._held != wanted).any(axis=1).nonzero()[0]
        self._held[stale], self._taken = NO_KEY, 0
        with suppress(RuntimeError):  # Once the main thread has ended, no job can start.
            self._job = self._pool.submit(self._refill, wanted, stale)

    def _refill(self, wanted: np.ndarray, stale: np.ndarray) -> np.ndarray:
        draw_instances(self.recipe, wanted.copy(), stale, self._spare)
        return wanted

    def __reduce__(self) -> tuple[Any, ...]:
        return Prefetch, (self.recipe,)
