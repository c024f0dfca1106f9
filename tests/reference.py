"""The paper's pseudocode in rationals, and the optimum by brute force. Nothing here is fast or shared."""

from fractions import Fraction
from itertools import combinations


def path_to(parent, node, service=()):
    nodes = []
    while node != -1 and node not in service:
        nodes.insert(0, node)
        node = parent[node]
    return nodes


def noadd(parent, c, p, rho, requests):
    return set(path_to(parent, rho.node))


def double(parent, c, p, rho, requests):
    service = set(path_to(parent, rho.node))
    limit = 2 * sum(c[v] for v in service)
    while unsatisfied := [request for request in requests if request.node not in service]:
        path = path_to(parent, unsatisfied[0].node, service)
        if sum(c[v] for v in service) + sum(c[v] for v in path) > limit:
            break
        service |= set(path)
    return service


def waterfall(parent, c, p, rho, requests):
    queue = path_to(parent, rho.node)
    service = set(queue)
    for v in queue:
        p[v] = c[v]
    while queue:
        v = queue.pop(0)
        b = c[v]
        for request in [request for request in requests if v in path_to(parent, request.node)]:
            path = path_to(parent, request.node, service)
            price = sum(p[u] for u in path)
            if price > b:
                for u in path:
                    p[u] *= 1 - b / price
                break
            b -= price
            for u in path:
                p[u] = c[u]
            service |= set(path)
            queue += path
    return service


def schedule_of(algorithm, instance):
    parent, c = instance.tree.parent.tolist(), list(map(Fraction, instance.tree.cost.tolist()))
    p, schedule = c.copy(), []
    waiting = sorted(instance.requests, key=lambda request: (request.deadline, request.node))
    while waiting:
        now, sent = waiting[0].deadline, set()
        while waiting and waiting[0].deadline == now:
            service = algorithm(parent, c, p, waiting[0], [each for each in waiting if each.arrival <= now])
            waiting = [each for each in waiting if each.arrival > now or each.node not in service]
            sent |= service
        schedule.append((now, tuple(sorted(sent))))
    return tuple(schedule)


def brute_force(instance):
    """At each deadline, try every set of active nodes."""
    parent, cost = instance.tree.parent.tolist(), list(map(Fraction, instance.tree.cost.tolist()))
    cheapest = {frozenset(instance.requests): Fraction(0)}
    for now in sorted({request.deadline for request in instance.requests}):
        following = {}
        for waiting, spent in cheapest.items():
            active = {request.node for request in waiting if request.arrival <= now}
            for chosen in (each for size in range(len(active) + 1) for each in combinations(active, size)):
                service = {node for end in chosen for node in path_to(parent, end)}
                left = frozenset(each for each in waiting if each.arrival > now or each.node not in service)
                if all(request.deadline > now for request in left):
                    total = spent + sum(cost[node] for node in service)
                    following[left] = min(total, following.get(left, total))
        cheapest = following
    return cheapest[frozenset()]
