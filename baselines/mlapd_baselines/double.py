"""Double: 4-competitive on paths."""

from collections import deque

from mlapd_baselines.paper import PaperAlgorithm


class Double(PaperAlgorithm):
    """Adds requests by deadline until the next would more than double the cost of the due path."""

    def queue_up(self, active: list[int]) -> None:
        self._active = deque(active)

    def service(self, due: int) -> set[int]:
        service = set(self.path(due, set()))
        budget = full_budget = sum(self.cost[node] for node in service)
        while (request := self.most_urgent(self._active, service)) is not None:
            path = self.path(request, service)
            extra = sum(self.cost[node] for node in path)
            if self.exceeds(extra, budget, full_budget):
                break
            budget -= extra
            service.update(path)
        return service
