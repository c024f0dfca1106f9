"""Waterfall's prices."""


class Prices:
    """Each node's price, which starts at its cost.

    Down a long path, fall after fall invests in the same missing path. Investing is proportional, so those
    amounts are added up, and spread over the path's nodes once, when another path is asked about.
    """

    def __init__(self, cost: list[int]):
        self._cost, self._price = cost, cost.copy()
        self._path, self._total, self._invested = list[int](), 0, 0

    def of(self, path: list[int]) -> int:
        if path is not self._path:
            self._spread()
            self._path, self._total = path, sum([self._price[node] for node in path])
        return self._total - self._invested

    def invest(self, path: list[int], amount: int) -> None:
        """Take `amount` off the path's price, from each node in proportion to its own."""
        self.of(path)
        self._invested += amount

    def reset(self, path: list[int]) -> None:
        self._spread()
        for node in path:
            self._price[node] = self._cost[node]

    def each(self) -> list[int]:
        self._spread()
        return self._price

    def _spread(self) -> None:
        for node in self._path if self._invested else ():
            self._price[node] -= self._price[node] * self._invested // self._total
        self._path, self._total, self._invested = [], 0, 0
