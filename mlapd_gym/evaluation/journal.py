"""A run's folder while it runs: the manifest of its settings, and each task's result as it comes."""

import hashlib
import inspect
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from mlapd_gym.errors import InputError
from mlapd_gym.evaluation.statistics import Row
from mlapd_gym.storage import read_document, write_atomically, write_document

FORMAT, VERSION = "mlapd-results", 1
MANIFEST, JOURNAL = "manifest.json", "journal.jsonl"
SHIPPED = ("mlapd_baselines", "mlapd_agents")


def describe(policy: Any) -> Row:
    """What tells this policy from another: its class, its arguments, and digests of weights and code."""
    kind = type(policy)
    description: Row = {"class": f"{kind.__module__}.{kind.__qualname__}"}
    with suppress(TypeError, ValueError):
        for name in inspect.signature(kind).parameters:
            value = getattr(policy, name, None)
            if hasattr(value, "act") or isinstance(value, bool | int | float | str):
                description.setdefault("arguments", {})[name] = (
                    describe(value) if hasattr(value, "act") else str(value)
                )
    if hasattr(policy, "weights_digest"):
        description["weights_sha256"] = str(policy.weights_digest)
    if kind.__module__.partition(".")[0] not in SHIPPED:
        with suppress(OSError, TypeError):
            description["source_sha256"] = hashlib.sha256(
                Path(inspect.getfile(kind)).read_bytes()
            ).hexdigest()
    return description


def read_run(folder: Path) -> tuple[Row, list[Row]]:
    """The manifest and the tasks' results. A line that a kill cut short is dropped."""
    manifest, results = read_document(folder / MANIFEST, FORMAT, VERSION), []
    if not all(isinstance(manifest.get(key), dict) for key in ("targets", "policies")):
        raise InputError(f'{folder / MANIFEST}: it lacks its "targets" or "policies"')
    if (folder / JOURNAL).exists():
        with (folder / JOURNAL).open("rb") as lines:
            for line in lines:
                with suppress(ValueError):
                    results.append(json.loads(line))
    keys = {"target", "first", "digests", "episodes", "failures"}
    return manifest, [result for result in results if isinstance(result, dict) and result.keys() == keys]


class Journal:
    """Opens a new or empty folder, or one that holds a run with the same manifest."""

    def __init__(self, folder: Path, manifest: Row):
        self.folder, self._done = folder, {}
        if (folder / MANIFEST).exists():
            old, results = read_run(folder)
            if self._agrees(old, manifest, results):
                self._done = {
                    (each["target"], each["first"]): each for each in results if not each["failures"]
                }
        else:
            for name in (JOURNAL, "episodes.csv", "report.html"):
                if (folder / name).exists():
                    raise InputError(f"{folder}: holds {name} but no {MANIFEST}; choose another folder")
            write_document(folder / MANIFEST, FORMAT, VERSION, manifest)
        write_atomically(folder / JOURNAL, "".join(json.dumps(each) + "\n" for each in self._done.values()))
        write_document(
            folder / MANIFEST, FORMAT, VERSION, manifest
        )  # Only now: no old result may stand under it.

    def earlier(self, target: str, first: int, digests: list[str]) -> Row | None:
        """The result of a task that an earlier run finished."""
        result = self._done.get((target, first))
        if result and result["digests"] != digests:
            raise InputError(
                f"{self.folder}: holds results for other instances of {target}; choose another folder"
            )
        return result

    def add(self, result: Row) -> None:
        try:
            with (self.folder / JOURNAL).open("a", encoding="utf-8") as file:
                file.write(json.dumps(result) + "\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"{self.folder / JOURNAL}: cannot be written: {error.strerror}") from None

    def _agrees(self, old: Row, new: Row, results: list[Row]) -> bool:
        """False if only policies that failed have changed: they were mended, and the run starts again."""
        changed = [key for key in new if json.dumps(old.get(key)) != json.dumps(new[key])]  # Order counts.
        failed = {failure["policy"] for result in results for failure in result["failures"]}
        if changed == ["policies"] and list(old.get("policies", ())) == list(new["policies"]):
            edited = [name for name, policy in new["policies"].items() if old["policies"][name] != policy]
            if failed.issuperset(edited):
                return False
            raise InputError(
                f"{self.folder}: the policy {edited[0]!r} has changed since this run; choose another folder"
            )
        for key in changed:
            was, now = (
                json.dumps(list(each.get(key) or ()) if key == "policies" else each.get(key))
                for each in (old, new)
            )
            raise InputError(
                f"{self.folder}: holds a run with other {key}: {was}, not {now}; choose another folder"
            )
        return True
