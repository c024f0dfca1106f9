"""From a log of orders to a policy at work: import, split, train, compare, and dispatch.

python examples/tutorial.py FOLDER [STEPS]
"""

import copy
import random
import subprocess
import sys
from datetime import datetime, timedelta, timezone
from pathlib import Path

from mlapd_agents import load_policy
from mlapd_baselines import Noadd
from mlapd_gym import Dispatcher, Instance, import_log, run

LATER = datetime(2025, 4, 21, tzinfo=timezone.utc).timestamp()  # The last five weeks start here.


def write_log(path: Path) -> None:
    """Twenty made-up weeks of orders from twelve shops in three regions. Two shops order at short notice.
    The depot drove whenever an order fell due, and took along all that waited in the same region."""
    rng, now, orders = random.Random(0), datetime(2025, 1, 6), []
    while (now := now + timedelta(minutes=1 + int(rng.expovariate(1 / 50)))) < datetime(2025, 5, 26):
        shop = rng.randrange(12)
        promised = now + timedelta(hours=rng.randint(2, 8) if shop in (0, 7) else rng.randint(24, 72))
        orders.append((now, promised, ("North", "East", "South")[shop // 4], f"Shop {shop + 1:02}"))
    trips, lines = dict[str, datetime](), []
    for ordered, promised, region, shop in sorted(orders, key=lambda order: order[1]):
        if trips.get(region, datetime.min) < ordered:
            trips[region] = promised
        lines.append(f"{ordered},{promised},{region},{shop},{trips[region]}\n")
    path.write_text("Ordered,Promised,Region,Shop,Delivered\n" + "".join(sorted(lines)))


def mlapd(arguments: str) -> None:
    print(f"$ mlapd {arguments}", flush=True)
    subprocess.run([sys.executable, "-m", "mlapd_gym", *arguments.split()], cwd=folder, check=True)


def operate(folder: Path) -> None:
    # --8<-- [start:saved]
    columns = {"arrival": "Ordered", "levels": ["Region", "Shop"], "level_costs": [60, 30, 10]}
    (promised,) = import_log(folder / "orders.csv", deadline="Promised", **columns).instances
    (delivered,) = import_log(folder / "orders.csv", deadline="Delivered", **columns).instances
    tree, policy = promised.tree, load_policy(folder / "mine")

    orders = [order for order in promised.requests if order.arrival >= LATER]
    stops = [(shop, at, at) for shop, ordered, at in delivered.requests if ordered >= LATER]
    real, own = run(Noadd(), Instance(tree, stops)).cost, run(policy, Instance(tree, orders)).cost
    print(f"The real trips cost {real:,.0f} and the policy's {own:,.0f}: {1 - own / real:.1%} saved.")
    # --8<-- [end:saved]

    # --8<-- [start:now]
    live = Dispatcher(tree, policy)
    for order in orders:
        live.add(*order)
    live.advance(orders[-1].arrival)  # Now. This returns the trips that have gone.
    for service in copy.copy(live).advance(live.next_due):  # A copy, since more orders may yet come.
        print("Next trip:", service.describe(tree))
    # --8<-- [end:now]


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else "runs/tutorial")
    steps = sys.argv[2] if sys.argv[2:] else 200_000
    (folder / "later").mkdir(parents=True, exist_ok=True)
    if not (folder / "orders.csv").exists():
        write_log(folder / "orders.csv")

    columns = "--arrival Ordered --deadline Promised --levels Region,Shop --level-costs 60,30,10"
    mlapd(f"import orders.csv {columns} --split week --out weeks")
    for week in sorted((folder / "weeks").glob("*.json"))[-5:]:
        week.replace(folder / "later" / week.name)
    mlapd(f"train weeks --from pretrained --steps {steps} --out mine")
    mlapd("compare later --policy mine --policy pretrained --policy forecast --policy waterfall")
    mlapd("render later --policy mine --policy waterfall --out week.png")
    operate(folder)
