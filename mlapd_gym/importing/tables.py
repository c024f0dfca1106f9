"""Named columns out of a CSV, TSV or Excel file."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial
from itertools import compress, islice
from typing import Any, NamedTuple

from mlapd_gym.errors import InputError, unknown
from mlapd_gym.importing.decoding import encoding_of
from mlapd_gym.importing.spelling import Spelling
from mlapd_gym.problem.instance import MAX_REQUESTS
from mlapd_gym.storage import PathLike, read_bytes

DELIMITERS = ",;\t|"
HEADER_WITHIN = 100  # Rows from the top.
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

Rows = Iterator[tuple[int, list[str]]]  # Each with its line number.


class Table(NamedTuple):
    path: str
    names: Sequence[str]
    columns: list[list[str]]
    lines: list[int]
    delimiter: str | None

    def place(self, row: int, column: int) -> str:
        return f"{self.path}: line {self.lines[row]}, column {self.names[column]!r}"

    def without(self, rows: set[int]) -> "Table":
        kept = [row not in rows for row in range(len(self.lines))]
        columns = [list(compress(column, kept)) for column in self.columns]
        return self._replace(columns=columns, lines=list(compress(self.lines, kept)))


def read_table(path: PathLike, names: Sequence[str], spelling: Spelling) -> Table:
    """The header is the first row that has all of `names`, with any delimiter or in any sheet."""
    data = read_bytes(path)
    is_workbook = data.startswith(WORKBOOKS)
    if is_workbook:
        readers = _sheets(str(path), data, spelling.sheet)
    else:
        encoding = encoding_of(str(path), data, spelling)
        readers = {mark: partial(_lines, str(path), data, encoding, mark) for mark in DELIMITERS}
    wanted, found, nearest = set(map(_key, names)), {}, [""]
    for source, reader in readers.items():
        for line, cells in islice(reader(strict=False), HEADER_WITHIN):
            if wanted <= set(map(_key, cells)):
                found[source] = line, cells
                break
            nearest = max(
                nearest, cells, key=lambda row: (len(wanted & set(map(_key, row))), sum(map(bool, row)))
            )
    if not any(nearest) and not found:
        raise InputError(f"{path}: the file is empty")
    if not found:
        missing = next(name for name in names if _key(name) not in map(_key, nearest))
        raise InputError(
            f"{path}: {unknown('column', missing, [cell.strip()[:40] for cell in nearest[:50] if cell])}"
        )
    if is_workbook and len(found) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(map(repr, found))} all have these columns; pass --sheet"
        )
    source = max(found, key=lambda source: len(found[source][1]))
    table = Table(str(path), names, [[] for _ in names], [], None if is_workbook else source)
    _fill(table, readers[source](strict=True), *found[source])
    return table


def _fill(table: Table, rows: Rows, header_line: int, header: list[str]) -> None:
    width, targets = len(header), []
    for name, column in zip(table.names, table.columns, strict=True):
        places = [at for at, cell in enumerate(header) if _key(cell) == _key(name)]
        places = [at for at in places if header[at].strip() == name] or places
        if len(places) > 1:
            raise InputError(f"{table.path}: line {header_line}: {len(places)} columns are named {name!r}")
        targets.append((places[0], column.append))
    shared: dict[str, str] = {}  # Cells that repeat are kept once.
    for line, cells in rows:
        if line <= header_line or not "".join(cells).strip():
            continue
        if len(cells) != width:
            if "".join(cells[width:]).strip():
                raise InputError(f"{table.path}: line {line} has {len(cells)} cells, and the header {width}")
            cells += [""] * width
        for place, append in targets:
            cell = cells[place].strip()
            append(shared.setdefault(cell, cell) if len(shared) < 50_000 else shared.get(cell, cell))
        table.lines.append(line)
        if len(table.lines) > MAX_REQUESTS:
            raise InputError(f"{table.path}: has more rows than the limit of {MAX_REQUESTS:,}")
    if not table.lines:
        raise InputError(f"{table.path}: has no rows below its header")


def _key(name: str) -> str:
    return re.sub(r"[\s_\ufeff]+", " ", unicodedata.normalize("NFC", name)).strip().casefold()


def _lines(path: str, data: bytes, encoding: str, delimiter: str, strict: bool) -> Rows:
    """Strict reading refuses a quote that is never closed, which would swallow rows in silence."""
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|[\r\n]|$)')
    text = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
    lines = ((padding.sub('"', line) if '" ' in line else line).lstrip("\ufeff\x1a") for line in text)
    reader, last = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict), 0
    try:
        for cells in reader:
            yield last + 1, cells
            last = reader.line_num
    except csv.Error as error:
        if strict:
            raise InputError(
                f"{path}: line {last + 1}: broken quoting or an overlong cell ({error})"
            ) from None


def _sheets(path: str, data: bytes, chosen: str | None) -> dict[str, Any]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if chosen is not None and chosen not in workbook.sheet_names:
            raise InputError(f"{path}: {unknown('sheet', chosen, workbook.sheet_names)}")
        sheets = {
            name: workbook.get_sheet_by_name(name) for name in workbook.sheet_names if chosen in (None, name)
        }
    except CalamineError as error:
        raise InputError(f"{path}: not a readable workbook: {error}") from None
    return {name: partial(_sheet_rows, sheet) for name, sheet in sheets.items() if sheet.height}


def _sheet_rows(sheet: Any, strict: bool) -> Rows:
    for line, cells in enumerate(sheet.iter_rows(), 1):
        yield line, list(map(_text, cells))


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, date) else str(cell)
