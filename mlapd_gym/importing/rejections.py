"""The one place that judges rows: each is kept, or counted under a cause."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from mlapd_gym.errors import InputError
from mlapd_gym.importing.tables import Table


class Fault(NamedTuple):
    origin: int
    """Of the first such row."""
    line: str
    detail: str
    rows: int
    lacks: str | None
    """The column, if the rows are incomplete."""


class Rejections:
    def __init__(self, table: Table):
        self.table, self.faults, self._rejected = table, dict[str, Fault](), set[int]()

    def reject(
        self, cause: str, rows: Iterable[int], detail: Callable[[int], str], lacks: str | None = None
    ) -> None:
        """A row counts under its first cause alone."""
        if new := set(rows) - self._rejected:
            self._rejected |= new
            first = min(new)
            fault = Fault(self.table.origins[first], self.table.line(first), detail(first), len(new), lacks)
            if earlier := self.faults.get(cause):
                fault = min(fault, earlier)._replace(rows=fault.rows + earlier.rows)
            self.faults[cause] = fault

    def drop(self) -> list[bool]:
        """Take the rejected rows out of the table. Returns which rows stayed."""
        kept = [row not in self._rejected for row in range(len(self.table.origins))]
        if self._rejected:
            self.table, self._rejected = self.table.keeping(kept), set()
        if not self.table.origins:
            first = min(self.faults.values()).detail
            raise InputError(f"{first}; --skip-invalid would leave no row: {self.counts()}")
        return kept

    def counts(self) -> str:
        several, parts = len(self.table.sources) > 1, []
        for cause, fault in self.faults.items():
            line = fault.line if several else fault.line.rpartition(": ")[2]
            parts.append(f"{fault.rows:,} with {cause} (first at {line})")
        return ", ".join(parts)

    def require(self, skip_incomplete: bool, skip_invalid: bool) -> None:
        """Raise, unless the user has agreed to lose every rejected row."""
        refused = [
            fault for fault in self.faults.values() if not (skip_invalid or (skip_incomplete and fault.lacks))
        ]
        if refused:
            only_gaps = all(fault.lacks for fault in refused)
            flag = "--skip-incomplete or --skip-invalid" if only_gaps else "--skip-invalid"
            raise InputError(f"{min(refused).detail}; {flag} drops such rows: {self.counts()}")
