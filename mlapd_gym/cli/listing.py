"""`mlapd list`: print the names that the other commands accept."""

from collections.abc import Mapping

from mlapd_gym.envs.predictions import ENV_ID as PREDICTIONS_ID
from mlapd_gym.evaluation.suite import SUITES, origin
from mlapd_gym.policies import SHIPPED_POLICIES
from mlapd_gym.workloads.presets import DESCRIPTIONS, short_name

NAME_WIDTH = 26  # The longest name fits, so the descriptions line up.

WRAPPER_DESCRIPTIONS = {
    "shielded:[ALLOWANCE:]NAME": "That policy, with the paper's bound",
    "guarded:[EPSILON:]NAME": "That policy, within a factor of itself and of Waterfall",
}


def command() -> None:
    """List the presets, the suites and the policies.

    A preset is a shipped workload with an env ID, and a suite is a fixed list of instances with their proven
    optima. The other commands accept the names in this list.
    """
    suites = {name: _describe_suite(name) for name in SUITES}
    policies = {name: policy.description for name, policy in SHIPPED_POLICIES.items()}
    presets = DESCRIPTIONS | {PREDICTIONS_ID: "Mixed, with predictions whose noise each episode picks"}

    _print_section("Presets, each also as MLAPD-NAME-Nodewise-vN", presets)
    _print_section("Suites", suites)
    _print_section("Policies", policies | WRAPPER_DESCRIPTIONS)
    print("A policy may also be a training folder, or module:callable.")


def _describe_suite(name: str) -> str:
    parts = SUITES[name]
    presets = dict.fromkeys(origin(name, part)[1] for part in parts)
    description = f"{sum(parts.values()):,} episodes of {', '.join(map(short_name, presets))}"
    if len(parts) > len(presets):
        description += f", each with predictions at {len(parts) // len(presets)} levels"
    return description


def _print_section(title: str, descriptions: Mapping[str, str]) -> None:
    print(title)
    for name, description in descriptions.items():
        print(f"  {name:<{NAME_WIDTH}} {description}")
    print()
