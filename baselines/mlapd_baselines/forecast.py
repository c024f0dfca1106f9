"""Forecast: a rule with nothing to tune, which weighs waiting against serving by the rates so far."""

from math import exp

import numpy as np

from mlapd_baselines.base import BasePolicy
from mlapd_gym.simulation import Observation, Situation


class Forecast(BasePolicy):
    """Takes a request along if the risk that no other service passes in time is at least what would be
    wasted if more requests came."""

    paced = False

    def act(self, observation: Observation) -> np.ndarray:
        now = Situation(observation, self.paced)
        cost, services, arrivals, service = now.cost, now.service_rate, now.arrival_rate, now.service
        for node, slack in now.slack.items():
            if node in service:
                continue
            risk = waste = 0.0
            for member in now.path(node):
                if member in service:
                    risk += cost[member] * exp(-services[member] * slack)
                else:
                    waste += (
                        cost[member] * min(1, services[member] * slack) * (1 - exp(-arrivals[member] * slack))
                    )
            if risk >= waste:
                now.add(node)
        return now.action()


class PacedForecast(Forecast):
    """Forecast with rates at the present pace, which old rows or a shutdown do not spoil."""

    paced = True
