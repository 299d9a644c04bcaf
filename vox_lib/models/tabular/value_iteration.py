"""Planning in the pooled model, where an untried pair counts as the worst."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from vox_lib.data.arrays import Array, narrowed
from vox_lib.models.tabular.counts import CountModel
from vox_lib.models.tabular.rules import ActionTable, TableRule

_HURRY = 1e-9  # A discount that only breaks ties, in favour of the sooner reward.
_UNTRIED = -1e300  # Worse than any return, but better than an action that is masked.


def value_iteration(
    model: CountModel, horizon: int, rewards: Callable[[int], Array]
) -> tuple[TableRule, ...]:
    """`rewards(h)` gives the mean reward of each pair, (K, A). An ended episode earns nothing."""
    rules = []
    for _, scores in backward_scores(model, horizon, rewards):
        actions = np.r_[scores.argmax(axis=1), 0]  # The last is for unknown observations.
        rules.append(TableRule(ActionTable(model.cells, narrowed(actions))))
    return tuple(reversed(rules))


def backward_scores(
    model: CountModel, horizon: int, rewards: Callable[[int], Array]
) -> Iterator[tuple[int, Array]]:
    """Each layer with its Q, (K, A), from the last layer to the first."""
    values, worst = np.zeros(model.size), 0.0
    for layer in range(horizon, 0, -1):
        kernel, tries = model.kernel(layer), model.tries(layer)
        paid = np.where(np.isfinite(tries), rewards(layer), 0.0)
        # In single precision a row's chances need not sum to 1, which would outweigh `_HURRY`.
        row_sums = np.maximum(kernel @ np.ones(model.size), 1e-9)
        future = kernel @ values / row_sums
        scores = np.where(tries > 0, paid + (1 - _HURRY) * future.reshape(tries.shape), -np.inf)
        scores = np.where(model.closed(layer), -np.inf, np.maximum(scores, _UNTRIED))
        worst += paid[tries > 0].min(initial=0.0)  # The value of a cell with no tried action.
        values = np.maximum(scores.max(axis=1), worst)
        yield layer, scores


def expected_return(
    model: CountModel, rules: Sequence[TableRule], rewards: Callable[[int], Array]
) -> float:
    """After an untried pair, an episode earns the least that any step does."""
    cells, mass, lost, total = np.arange(model.size), model.start, 0.0, 0.0
    for layer, rule in enumerate(rules, 1):
        tries, actions = model.tries(layer), rule.table.usual[:-1]
        paid = np.where(np.isfinite(tries), rewards(layer), 0.0)
        lost += mass[tries[cells, actions] == 0].sum()
        total += mass @ paid[cells, actions] + lost * paid[tries > 0].min(initial=0.0)
        mass = mass @ model.kernel(layer)[cells * model.action_count + actions]
    return float(total)
