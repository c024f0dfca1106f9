"""Compare policies on the weeks of a real log, each with the week before as its predictions.

    mlapd import LOG.csv ... --split week --out weeks
    python benchmarks/last_week.py weeks [POLICY...] [--against POLICY]

The predictions are the requests of the week before, seven days later. A week is left out if the folder lacks
the one before it. Each policy's row has its mean ratio, and its paired difference to each `--against` policy.
The 95% intervals take the weeks to be independent, so they are too narrow if neighbouring weeks are alike.
"""

import argparse
import sys
from datetime import datetime, timezone
from pathlib import Path

from mlapd_gym import InputError, load_instance
from mlapd_gym.evaluation import compare, mean_interval
from mlapd_gym.policies import make_policy

DEFAULT_POLICIES = [
    "waterfall",
    "serve-all",
    "forecast",
    "pretrained:v3",
    "replan",
    "shielded:replan",
    "pretrained:predictions-v1",
]

DAY = 24 * 3600
WEEK = 7 * DAY


def week_start(instance, path):
    """Return when the week that an instance is named after begins in UTC, in seconds since 1970."""
    try:
        monday = datetime.strptime(f"{instance.name}-1", "%G-W%V-%u")
    except ValueError:
        raise InputError(
            f"{path}: its name, {instance.name!r}, is no week such as '2024-W11'; import with --split week"
        ) from None
    start = monday.replace(tzinfo=timezone.utc).timestamp()

    # Shifting by a week is right only if all files count seconds from one origin. A day allows for any zone.
    arrivals = instance.table["arrival"]
    if arrivals.min() < start - DAY or arrivals.max() > start + WEEK + DAY:
        raise InputError(f"{path}: its arrivals, read as seconds since 1970, are not in {instance.name}")
    return start


def load_weeks(folder):
    """Return the folder's instances by the start of their week. They must all have the same tree."""
    weeks = {}
    for path in sorted(folder.glob("*.json")):
        instance = load_instance(path)
        start = week_start(instance, path)
        if start in weeks:
            raise InputError(f"{path}: another file also holds {instance.name}")

        # A prediction names its node by index, which means nothing on another tree.
        first_week = next(iter(weeks.values()), instance)
        if instance.tree != first_week.tree:
            raise InputError(f"{path}: its tree is not that of {first_week.name}; import the weeks together")
        weeks[start] = instance
    return weeks


def with_last_week(weeks):
    """Return each week that follows another, with that one's requests as its predictions."""
    instances = []
    for start, instance in sorted(weeks.items()):
        if start - WEEK not in weeks:
            continue
        predictions = weeks[start - WEEK].table.copy()
        predictions["arrival"] += WEEK
        predictions["deadline"] += WEEK
        instances.append(instance.with_predictions(predictions))
    return instances


def measure(instances, names):
    """Return each policy's ratio on each instance, by their names, and the number of unproven optima."""
    results = compare({name: make_policy(name) for name in names}, {"weeks": instances})
    if results.failures:
        failure = results.failures[0]
        sys.exit(f"{failure['policy']} failed on {failure['instance']}:\n{failure['traceback']}")

    ratios = {name: {} for name in names}
    for row in results.episodes:
        ratios[row["policy"]][row["instance"]] = row["competitive_ratio"]
    unproven = {row["instance"] for row in results.episodes if not row["opt_exact"]}
    return ratios, len(unproven)


def format_mean(values, style):
    """Return the values' mean and its interval, with each number in that format."""
    mean, interval = mean_interval(values)
    if interval is None:
        return f"{mean:{style}}"
    low, high = interval
    return f"{mean:{style}} [{low:{style}}, {high:{style}}]"


def print_table(ratios, rivals):
    print("Policy", "Mean ratio", *(f"Minus {rival}" for rival in rivals), sep=" | ")
    for name, own in ratios.items():
        cells = [format_mean(list(own.values()), ".3f")]
        for rival in rivals:
            differences = [ratio - ratios[rival][week] for week, ratio in own.items()]
            cells.append(format_mean(differences, "+.3f"))
        print(name, *cells, sep=" | ")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="The folder of weekly instance files.")
    parser.add_argument("policies", nargs="*", default=DEFAULT_POLICIES, metavar="POLICY")
    parser.add_argument(
        "--against",
        action="append",
        metavar="POLICY",
        help="Show the differences to this policy. It can be repeated. The default is the first policy.",
    )
    arguments = parser.parse_args()
    rivals = arguments.against or arguments.policies[:1]
    names = list(dict.fromkeys([*arguments.policies, *rivals]))

    try:
        instances = with_last_week(load_weeks(arguments.folder))
        if not instances:
            raise InputError(f"{arguments.folder}: there are no instance files of two weeks in a row")
        ratios, unproven_count = measure(instances, names)
    except InputError as error:
        sys.exit(str(error))

    print(f"{len(instances)} weeks, of which {unproven_count} have no proven optimum.")
    print_table(ratios, rivals)


if __name__ == "__main__":
    main()
