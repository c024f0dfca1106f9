"""Named columns out of files and data frames."""

import csv
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

from mlapd_gym.errors import InputError
from mlapd_gym.importing.cells import as_cell, joined
from mlapd_gym.importing.headers import NoHeaderError, find_header, header_of, no_header, places_of
from mlapd_gym.importing.readers import Rows, sheet_readers, text_readers
from mlapd_gym.importing.spelling import Spelling
from mlapd_gym.importing.unpacking import OLD_EXCEL, ZIP, unpack
from mlapd_gym.problem.frames import is_frame
from mlapd_gym.problem.instance import MAX_REQUESTS

TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
LINES = 2**40  # A row's origin is its source's number times this, plus its line.


@dataclass
class Table:
    names: Sequence[str]
    columns: list[list[str]]
    origins: list[int] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    """Each ends in its word for a line."""
    overlong: dict[int, str] = field(default_factory=dict)
    """What is wrong with each row that has too many cells."""
    delimiters: set[str] = field(default_factory=set)

    @property
    def source(self) -> str:
        """The name of the last one read."""
        return self.sources[-1].rpartition(":")[0]

    def line(self, row: int) -> str:
        return f"{self.sources[self.origins[row] // LINES]} {self.origins[row] % LINES}"

    def place(self, row: int, column: int) -> str:
        return f"{self.line(row)}, column {self.names[column]!r}"

    def keeping(self, kept: list[bool]) -> "Table":
        columns = [list(compress(column, kept)) for column in self.columns]
        return replace(self, columns=columns, origins=list(compress(self.origins, kept)), overlong={})


def read_table(logs: Sequence[Any], names: Sequence[str], spelling: Spelling) -> Table:
    """The rows of all `logs`. A name such as `DAY+TIME` that is no column stands for several, joined."""
    table, limit = Table(names, [[] for _ in names]), csv.field_size_limit(2**31 - 1)
    try:
        for log in logs:
            before = len(table.origins)
            (_add_frame if is_frame(log) else _add_file)(table, log, spelling)
            if len(table.origins) == before:
                spelling.notes.append(f"{table.source}: has no rows below its header")
    finally:
        csv.field_size_limit(limit)
    if not table.origins:
        raise InputError(spelling.notes[-1])
    return table


def _add_frame(table: Table, frame: Any, spelling: Spelling) -> None:
    labels = list(frame.columns)
    if (places := places_of(table.names, header := header_of(labels), "the data frame")) is None:
        raise no_header("the data frame", table.names, header)
    for column, parts in zip(table.columns, places, strict=True):
        cells = [[_stripped(value) for value in frame[labels[at]].to_list()] for at in parts]
        column += cells[0] if len(cells) == 1 else map(joined, *cells)
    table.origins += range(first := len(table.sources) * LINES, first + len(frame))
    table.sources.append("the data frame: row")


def _add_file(table: Table, path: Any, spelling: Spelling) -> None:
    """An archive's files without the columns are passed over. So are unreadable ones, but for tables."""
    files, lacking = unpack(path), list[InputError]()
    for name, data in files.items():
        is_workbook, notes = data.startswith((ZIP, OLD_EXCEL)), len(spelling.notes)
        try:
            if data.startswith((b"PAR1", b"ARROW1")):
                raise InputError(
                    f"{name}: a Parquet or Arrow file; read it with pandas or Polars, and pass the data "
                    "frame to mlapd_gym.import_log"
                )
            readers = (sheet_readers if is_workbook else text_readers)(name, data, spelling)
            source, line, header = find_header(name, readers, table.names, is_workbook)
        except (InputError, csv.Error) as error:
            lacking.append(error if isinstance(error, InputError) else InputError(f"{name}: {error}"))
            if not isinstance(error, NoHeaderError) and name.lower().removesuffix(".gz").endswith(TABLES):
                raise lacking[-1] from None
            spelling.notes[notes:] = [f"passed over {str(lacking[-1]).partition('; choose from')[0]}"]
            continue
        table.delimiters |= set() if is_workbook else {source}
        table.sources.append(f"{name}: line")
        _fill(table, readers[source](True), line, header, spelling.notes)
    if len(lacking) == len(files):
        raise max(lacking, key=lambda error: getattr(error, "found", -1))


def _fill(table: Table, rows: Rows, header_line: int, header: list[str], notes: list[str]) -> None:
    source, first, base = table.sources[-1], len(table.origins), (len(table.sources) - 1) * LINES
    places, width, titles = places_of(table.names, header, source) or [], len(header), set(header) - {""}
    shared: dict[str, str] = {}  # Cells that repeat are kept once.
    sizes, may_end_blank = [], False
    for line, cells in rows:
        size = len(cells)
        if size < width:
            cells += [""] * (width - size)
        own = [
            _stripped(cells[at[0]]) if len(at) == 1 else joined(*(_stripped(cells[i]) for i in at))
            for at in places
        ]
        if line <= header_line or not (any(own) or any(header_of(cells))):
            continue
        if cells[places[0][0]] in titles and (
            again := places_of(table.names, header_of(cells), f"{source} {line}")
        ):
            places, width = again, size
            continue
        if size > width and any(header_of(cells[width:])):
            table.overlong[len(table.origins)] = f"has {size} cells, and the header {width}"
        may_end_blank = may_end_blank or (size <= width and cells[width - 1] == "")
        sizes.append(max(size - width, 0))
        keep = shared.setdefault if len(shared) < 50_000 else shared.get
        for column, cell in zip(table.columns, own, strict=True):
            column.append(keep(cell, cell) if type(cell) is str else cell)
        table.origins.append(base + line)
        if len(table.origins) > MAX_REQUESTS:
            raise InputError(f"{source} {line}: the log has more rows than the limit of {MAX_REQUESTS:,}")
    _judge_lengths(table, first, sizes, may_end_blank, notes)


def _judge_lengths(
    table: Table, first: int, extras: list[int], may_end_blank: bool, notes: list[str]
) -> None:
    """A row with more blank cells at its end than the others has a stray delimiter. Where the last column is
    never blank, that delimiter is at the end, and harmless; otherwise it may have shifted the cells."""
    counts = Counter(extras)
    usual = min(counts, key=lambda extra: (-counts[extra], extra), default=0)
    longer = [
        first + at for at, extra in enumerate(extras) if extra > usual and first + at not in table.overlong
    ]
    if may_end_blank or usual:
        table.overlong |= dict.fromkeys(longer, "has more cells than the other rows")
    elif longer:
        notes.append(f"{table.line(longer[0])} has more cells than the other rows, but only blank ones")


def _stripped(value: Any) -> str:
    return value.strip() if type(value) is str else as_cell(value)
