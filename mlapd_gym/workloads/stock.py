"""Instances drawn ahead on a second thread, which takes that work off a large batch's steps."""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from mlapd_gym.workloads.draws import Recipe, Slots, draw_instances, take_instances

MIN_ROWS = 256  # In a much smaller batch, waking the thread costs more than it saves.
NO_KEY = 2**64 - 1  # As a stream, it marks a row that has nothing in stock.


class Stock:
    """Each row's next instance. A step never waits for the thread: what is not ready is drawn on the spot,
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
            self._spare, self._held = Slots(*map(np.empty_like, slots)), np.full_like(keys, NO_KEY)
            draw_instances(
                self.recipe, keys, rows[:0], slots
            )  # Compile here: a fork must not meet a held lock.
        if self._job and self._job.done():
            self._held, self._job = self._job.result(), None
        take_instances(self.recipe, keys, rows, slots, self._held, self._spare)
        self._taken += len(rows)
        if not self._job and self._taken >= len(keys) // 3:
            stale = (self._held != keys).any(axis=1).nonzero()[0]
            self._held[stale], self._taken = NO_KEY, 0
            with suppress(RuntimeError):  # Once the main thread has ended, no job can start.
                self._job = self._pool.submit(self._refill, keys.copy(), stale)

    def _refill(self, keys: np.ndarray, rows: np.ndarray) -> np.ndarray:
        draw_instances(self.recipe, keys.copy(), rows, self._spare)
        return keys

    def __reduce__(self) -> tuple[Any, ...]:
        return Stock, (self.recipe,)
