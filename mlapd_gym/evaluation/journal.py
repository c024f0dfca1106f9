"""A run's folder while it runs: the manifest of its settings, and each task's result as it comes."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mlapd_gym.errors import InputError
from mlapd_gym.evaluation.identity import is_same
from mlapd_gym.evaluation.statistics import Row
from mlapd_gym.storage import read_document, write_atomically, write_document

FORMAT, VERSION = "mlapd-results", 1
MANIFEST, JOURNAL = "manifest.json", "journal.jsonl"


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
    """Opens a new or empty folder, or one that holds a run with the same manifest.

    No description shows every change to a policy, so `replay(results)` plays some of them again, and names
    the policies that now pay otherwise.
    """

    def __init__(self, folder: Path, manifest: Row, replay: Callable[[list[Row]], list[str]]):
        self.folder, self.manifest, self._done = folder, manifest, {}
        if (folder / MANIFEST).exists():
            old, results = read_run(folder)
            if self._agrees(old, results, replay):
                self._done = {
                    (each["target"], each["first"]): each for each in results if not each["failures"]
                }
                for versions in [old["versions"], *old.get("other_versions", ())] if self._done else ():
                    note_versions(manifest, versions)
            # No old result may stand under the new manifest, so the journal goes first.
            write_atomically(
                folder / JOURNAL, "".join(json.dumps(each) + "\n" for each in self._done.values())
            )
        else:
            for name in (JOURNAL, "episodes.csv", "report.html"):
                if (folder / name).exists():
                    raise InputError(f"{folder}: holds {name} but no {MANIFEST}; choose another folder")
        self.write_manifest()

    def write_manifest(self) -> None:
        write_document(self.folder / MANIFEST, FORMAT, VERSION, self.manifest)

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

    def _agrees(self, old: Row, results: list[Row], replay: Callable[[list[Row]], list[str]]) -> bool:
        """False if only policies that failed have changed: they were mended, and the run starts again."""
        for key in [*self.manifest, "unseen"]:
            was, now = (_setting(each, key) for each in (old, self.manifest))
            if was != now:
                raise InputError(
                    f"{self.folder}: holds a run with other {key}: {was}, not {now}; choose another folder"
                )
        failed = {failure["policy"] for result in results for failure in result["failures"]}
        edited = [
            name for name, new in self.manifest["policies"].items() if not is_same(old["policies"][name], new)
        ]
        replayed = [] if edited else replay(results)
        for name in (name for name in edited + replayed if name not in failed):
            cause = "" if edited else ", or it draws random numbers without a seed"
            raise InputError(
                f"{self.folder}: the policy {name!r} has changed since this run{cause}; choose another folder"
            )
        return not edited + replayed


def _setting(manifest: Row, key: str) -> str:
    """As text, in which order counts. A later release of this package may go on with a run."""
    value = manifest.get(key)
    if key == "versions" and isinstance(value, dict):
        value = {name: version for name, version in value.items() if name != "mlapd-gym"}
    return json.dumps(list(value or ()) if key == "policies" else value)


def note_versions(manifest: Row, versions: dict[str, str]) -> bool:
    """Record that some results came from these package versions. Returns whether that is news."""
    if news := versions not in (manifest["versions"], *manifest.get("other_versions", ())):
        manifest.setdefault("other_versions", []).append(versions)
    return news
