"""Keeping Python's garbage collector from searching Numba's objects over and over."""

import gc

# The collector looks for cycles once this many more containers have been made than freed. Python's own
# setting is 700 or 2,000, by version.
NEW_OBJECTS_PER_SEARCH = 10_000


def collect_garbage_rarely() -> None:
    """Make the collector search less often, and skip all that the imports have made.

    Numba keeps several hundred thousand objects, and searching them takes about a twentieth of a comparison's
    time. This affects the whole process, so call it only in one that is ours: the command, or a worker.
    """
    gc.freeze()
    gc.set_threshold(NEW_OBJECTS_PER_SEARCH)
