"""Reading and writing the instance file.

The file is JSON, and refers to nodes by their ids:

    {"format": "mlapd-instance", "version": 1, "name": "one shop",
     "nodes": [
      {"id": "depot", "parent": null, "cost": 4},
      {"id": "shop", "parent": "depot", "cost": 1}
     ],
     "requests": [
      {"node": "shop", "arrival": 0, "deadline": 2}
     ]}

Version 2 adds a list of "predictions", whose entries are like those of "requests". Only an instance that has
predictions is written in that version, so older releases still read all others.
"""

import json
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mlapd_gym.errors import InputError, OptionWarning
from mlapd_gym.problem.instance import Instance
from mlapd_gym.problem.numbers import int_if_integer
from mlapd_gym.problem.tree import NO_PARENT, Tree, indices_by_id
from mlapd_gym.storage import PathLike, read_bytes, read_document, write_atomically

FORMAT = "mlapd-instance"
VERSION = 2
VERSION_WITHOUT_PREDICTIONS = 1

# A file that fails to load and has one of these suffixes is probably a log that has not been imported yet.
LOG_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".gz", ".zip", ".parquet")


def load_instance(path: PathLike) -> Instance:
    """Read the instance file at `path`. An instance without a name is named after its file.

    Raises:
        InputError: The file cannot be read, is not an instance file, or has a newer version.
    """
    try:
        document = read_document(path, FORMAT, VERSION)
    except InputError:
        if Path(path).suffix.lower() in LOG_SUFFIXES and Path(path).is_file():
            raise InputError(f"{path}: a log, not an instance file; `mlapd import` makes one of it") from None
        raise

    try:
        tree = read_tree(document)
        requests = read_requests(document, tree)
        name = document.get("name") or Path(path).stem
        if document["version"] > VERSION_WITHOUT_PREDICTIONS:
            return Instance(tree, requests, name, read_requests(document, tree, "prediction"))
        instance = Instance(tree, requests, name)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    # Version 1 ignores unknown keys, and this one may be the user's own.
    if "predictions" in document:
        warnings.warn(
            f'{path}: "predictions" has no effect in version 1; to use them, write "version": {VERSION}',
            OptionWarning,
            stacklevel=2,
        )
    return instance


def save_instance(instance: Instance, path: PathLike, notes: dict[str, Any] | None = None) -> None:
    """Write an instance file atomically, with one node or request to a line.

    Args:
        instance: The instance to write.
        path: Where to write it. A file that is already there is replaced.
        notes: Anything that JSON can hold, to be stored with the instance. Loading ignores it.

    Raises:
        InputError: The file cannot be written.
    """
    write_atomically(path, _file_text(instance, notes))


def is_unedited_instance_file(path: Path) -> bool:
    """Return whether a file is exactly what `save_instance` writes for an instance named after the file."""
    try:
        instance = load_instance(path)
    except InputError:
        return False
    return instance.name == path.stem and _file_text(instance).encode() == read_bytes(path)


def read_tree(document: dict[str, Any]) -> Tree:
    """Return the tree that the document's list of nodes describes."""
    entries = read_entries(document, "node", keys=("id", "parent", "cost"))
    ids = [_check_id(entry["id"], "node", index) for index, entry in enumerate(entries)]

    parent_ids: list[str | None] = []
    for index, entry in enumerate(entries):
        if entry["parent"] is None:
            parent_ids.append(None)
        else:
            parent_ids.append(_check_id(entry["parent"], "node", index))

    costs = [entry["cost"] for entry in entries]
    return Tree.from_ids(ids, parent_ids, costs)


def read_requests(document: dict[str, Any], tree: Tree, kind: str = "request") -> list[tuple[int, Any, Any]]:
    """Return the document's requests or predictions as `(node index, arrival, deadline)` rows to check."""
    entries = read_entries(document, kind, keys=("node", "arrival", "deadline"))
    node_ids = [_check_id(entry["node"], kind, index) for index, entry in enumerate(entries)]
    index_of = indices_by_id(tree.ids)

    requests = []
    for index, entry in enumerate(entries):
        node_id = node_ids[index]
        if node_id not in index_of:
            raise InputError(f"{kind} {index}: unknown node {entry['node']!r}")
        requests.append((index_of[node_id], entry["arrival"], entry["deadline"]))
    return requests


def read_entries(document: dict[str, Any], kind: str, keys: tuple[str, ...]) -> list[dict[str, Any]]:
    """Return the document's entries of one kind, such as "node", after checking that each has `keys`."""
    entries = document.get(f"{kind}s")
    if not isinstance(entries, list):
        raise InputError(f'"{kind}s" must be a list')

    for index, entry in enumerate(entries):
        for key in keys:
            if not isinstance(entry, dict) or key not in entry:
                raise InputError(f'{kind} {index} lacks "{key}"')
    return entries


def _check_id(value: Any, kind: str, index: int) -> str:
    """Return a node's id as text. An integer is accepted too. `kind` and `index` name the entry in errors."""
    if type(value) not in (str, int):
        raise InputError(f"{kind} {index}: a node's id must be text, not {value!r}")
    return str(value)


def _file_text(instance: Instance, notes: dict[str, Any] | None = None) -> str:
    """Return the text of an instance file. It is laid out by hand, to put each entry on one line."""
    version = VERSION_WITHOUT_PREDICTIONS
    lists = {
        "nodes": node_lines(instance.tree),
        "requests": request_lines(instance.tree, instance.table.tolist()),
    }
    if instance.prediction_table is not None:
        version = VERSION
        lists["predictions"] = request_lines(instance.tree, instance.prediction_table.tolist())

    heading = f'"format": "{FORMAT}", "version": {version}, "name": {json.dumps(instance.name)}'
    if notes:
        heading += f',\n "notes": {json.dumps(notes)}'
    return document_text(heading, lists)


def document_text(heading: str, lists: dict[str, list[str]]) -> str:
    """Return a JSON object that starts with the keys in `heading`, and goes on with each list of lines."""
    parts = [heading]
    for key, lines in lists.items():
        entries = ",\n".join(f"  {line}" for line in lines)
        parts.append(f' "{key}": [\n{entries}\n ]')
    return "{" + ",\n".join(parts) + "}\n"


def node_lines(tree: Tree) -> list[str]:
    """Return one line of JSON for each node."""
    quoted_ids = [json.dumps(node_id) for node_id in tree.ids]
    lines = []
    for node_id, parent, cost in zip(quoted_ids, tree.parent.tolist(), tree.cost.tolist(), strict=True):
        parent_id = "null" if parent == NO_PARENT else quoted_ids[parent]
        lines.append(f'{{"id": {node_id}, "parent": {parent_id}, "cost": {int_if_integer(cost)}}}')
    return lines


def request_lines(tree: Tree, requests: Iterable[tuple[int, float, float]]) -> list[str]:
    """Return one line of JSON for each request."""
    quoted_ids = [json.dumps(node_id) for node_id in tree.ids]
    lines = []
    for node, arrival, deadline in requests:
        lines.append(
            f'{{"node": {quoted_ids[node]}, '
            f'"arrival": {int_if_integer(arrival)}, "deadline": {int_if_integer(deadline)}}}'
        )
    return lines
