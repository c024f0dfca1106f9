"""`mlapd list`"""

from mlapd_gym.cli.names import SHIPPED
from mlapd_gym.evaluation.suite import SUITES
from mlapd_gym.workloads.presets import ABOUT, short_name

POLICIES = {name: about for name, (_, about) in SHIPPED.items()} | {
    "shielded:[ALLOWANCE:]NAME": "That policy, with the paper's bound",
    "guarded:[EPSILON:]NAME": "That policy, within a factor of itself and of Waterfall",
}


def command() -> None:
    """List the presets, the suites and the policies."""
    suites = {
        name: f"{sum(parts.values()):,} episodes of {', '.join(map(short_name, parts))}"
        for name, parts in SUITES.items()
    }
    sections = {"Presets, each also as MLAPD-NAME-Nodewise-vN": ABOUT, "Suites": suites, "Policies": POLICIES}
    for title, rows in sections.items():
        print(title, *(f"  {name:<26} {text}" for name, text in rows.items()), sep="\n", end="\n\n")
    print("A policy may also be a training folder, or module:callable.")
