"""A distribution over rooted subtrees, and the tree sweeps as differentiable torch functions."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch.nn.functional import logsigmoid

from mlapd_agents import sweeps
from mlapd_agents.network import Backend, best_subtrees
from mlapd_gym import InputError
from mlapd_gym.features import Forest, forest
from mlapd_gym.wrappers.views import KEYS


def to_numpy(values: Any) -> np.ndarray:
    return values.detach().cpu().contiguous().numpy() if torch.is_tensor(values) else np.asarray(values)


class Sweep(torch.autograd.Function):
    """A linear sweep, whose gradient is the sweep the other way."""

    @staticmethod
    def forward(
        ctx: Any, there: Callable, back: Callable, values: torch.Tensor, *tree: np.ndarray
    ) -> torch.Tensor:
        ctx.back, ctx.tree = back, tree
        return torch.from_numpy(there(to_numpy(values), *tree)).to(values.device)

    @staticmethod
    def backward(ctx: Any, grad: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        return None, None, torch.from_numpy(ctx.back(to_numpy(grad), *ctx.tree)).to(grad.device), None, None


class Pooled(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, scores: torch.Tensor, above: np.ndarray) -> torch.Tensor:
        logits = torch.from_numpy(sweeps.pooled(to_numpy(scores), above, True)).to(scores.device)
        ctx.above, ctx.slope = above, to_numpy(logits.sigmoid())
        return logits

    @staticmethod
    def backward(ctx: Any, grad: torch.Tensor) -> tuple[torch.Tensor, None]:
        summed = sweeps.sum_down(to_numpy(grad[:, None]), ctx.above, ctx.slope)
        return torch.from_numpy(summed[:, 0]).to(grad.device), None


TORCH = Backend(
    array=lambda values, like: torch.as_tensor(values).to(like),
    affine=torch.addmm,
    relu=torch.relu_,
    join=torch.cat,
    sum_up=partial(Sweep.apply, sweeps.sum_up, sweeps.sum_down),
    sum_down=partial(Sweep.apply, sweeps.sum_down, sweeps.sum_up),
)


class Subtrees:
    """Each subtree of live nodes that holds the due paths has a chance in proportion to exp(its total score).

    That factors from the root down: once its parent is in, a node joins with the sigmoid of its pooled score.
    """

    def __init__(self, forest: Forest, scores: torch.Tensor, shape: tuple[int, ...]):
        self.forest, self.scores, self.shape = forest, scores, shape
        self.logits = Pooled.apply(scores, forest.above)

    def get_actions(self, deterministic: bool = False) -> torch.Tensor:
        return self.mode() if deterministic else self.sample()

    def sample(self) -> torch.Tensor:
        return self._actions(to_numpy(torch.rand_like(self.logits) < self.logits.sigmoid()))

    def mode(self) -> torch.Tensor:
        return self._actions(best_subtrees(self.forest, to_numpy(self.scores)))

    def log_prob(self, actions: Any) -> torch.Tensor:
        """Bits on due paths, at nodes that are not live, and below a node that is left out play no part."""
        forest = self.forest
        chosen = sweeps.rooted(forest.forced | (to_numpy(actions)[forest.row, forest.node] > 0), forest.above)
        decided = chosen[forest.above] & ~forest.forced
        return self.per_row(logsigmoid(self.logits * self._tensor(2 * chosen - 1)) * self._tensor(decided))

    def entropy(self) -> torch.Tensor:
        forest, free = self.forest, self._tensor(~self.forest.forced)
        joins, stays_out = logsigmoid(self.logits), logsigmoid(-self.logits)
        inside = TORCH.sum_down((joins * free)[:, None], forest.above, np.ones_like(forest.share))[:, 0]
        decided = inside[forest.above].exp() * free
        return self.per_row(-decided * (joins.exp() * joins + stays_out.exp() * stays_out))

    def per_row(self, values: torch.Tensor) -> torch.Tensor:
        rows = torch.as_tensor(self.forest.row, device=values.device)
        return values.new_zeros(self.shape[0]).index_add(0, rows, values)

    def _actions(self, chosen: np.ndarray) -> torch.Tensor:
        forest, actions = self.forest, np.zeros(self.shape, np.float32)
        actions[forest.row, forest.node] = sweeps.rooted(forest.forced | chosen, forest.above)
        return self._tensor(actions)

    def _tensor(self, values: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(values).to(self.scores)


class SubtreeDistribution:
    """The distribution over services for your own network's scores.

    A service is a rooted subtree that holds the due paths, over the nodes with an active request at or below
    them. Its chance is in proportion to exp(its total score), and the other nodes' scores play no part.

    Args:
        scores: Of shape `[batch, max_nodes]`; or `[max_nodes]`, for an observation that is no batch.
        observation: The env's own or `NodeMatrix`'s, as NumPy or torch.

    Raises:
        InputError: The shapes disagree, or a wrapper has changed the observation.
    """

    def __init__(self, scores: torch.Tensor, observation: Mapping[str, Any]):
        shown = {key: to_numpy(observation[key]) for key in KEYS if key in observation}
        live, self._shape = forest(shown, 1, np.float32), scores.shape
        batch = np.atleast_2d(shown["real"]).shape
        if tuple(scores.shape) not in (batch, shown["real"].shape):
            raise InputError(f"the scores have shape {tuple(scores.shape)}; they must have shape {batch}")
        scores = scores if scores.dtype == torch.float64 else scores.float()
        self._subtrees = Subtrees(live, scores.reshape(batch)[live.row, live.node], batch)

    def sample(self) -> torch.Tensor:
        """Random actions, shaped as the scores."""
        return self._subtrees.sample().reshape(self._shape)

    def mode(self) -> torch.Tensor:
        """The actions of greatest total score."""
        return self._subtrees.mode().reshape(self._shape)

    def log_prob(self, actions: Any) -> torch.Tensor:
        """Exact and differentiable, with one value for each row. Bits below a node left out play no part."""
        if tuple(np.shape(actions)) != self._shape:
            raise InputError(f"the actions have shape {tuple(np.shape(actions))}, not that of the scores")
        return self._subtrees.log_prob(to_numpy(actions).reshape(self._subtrees.shape)).reshape(
            self._shape[:-1]
        )

    def entropy(self) -> torch.Tensor:
        """Exact and differentiable, with one value for each row."""
        return self._subtrees.entropy().reshape(self._shape[:-1])
