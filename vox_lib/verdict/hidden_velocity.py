"""Whether real numbers hide a velocity. They never repeat, so this regresses where others count."""

from typing import NamedTuple

import numpy as np

from vox_lib.data.arrays import Array, renumber
from vox_lib.data.experience import Experience

_MOST_STEPS = 12_000  # The newest. Fitting on half of them takes a fraction of a second.
_MOST_INPUTS = 200  # Numbers and actions. Wider inputs need more steps than that.
_RANDOM_FEATURES = 300  # So that the past gets no credit for what is only not linear.
_MOST_MULTIPLIED = 20  # Numbers, which give 210 products.
_FEWEST_STEPS = 600  # In each half. With fewer steps than features, both fits would be noise.
_RIDGE = 1.0  # In steps, on standardised inputs.
# A column's movement must be at least this unpredictable from the view, as a share of its variance.
# In a full view of a physical system, the features leave far less.
_UNPREDICTABLE = 0.25
_MOST_LEFT = 0.15  # Of that error, once the step before is known. A velocity leaves next to none.


class Velocity(NamedTuple):
    column: int
    share: float  # Of the held-out error in its movement, that one more earlier step removes.


def hidden_velocity(experience: Experience, history: int) -> Velocity | None:
    """For a policy that sees `history` earlier steps. Odd episodes are held out."""
    steps = np.flatnonzero(experience.layers > history + 1)[-_MOST_STEPS:]
    held = experience.episodes[steps] % 2 == 1
    if min(held.sum(), (~held).sum()) < _FEWEST_STEPS:
        return None
    actions = experience.actions
    kinds = actions.shape[1] if actions.ndim > 1 else int((actions := renumber(actions)).max()) + 1
    size = experience.values(steps[:1] * 0).shape[1]
    if (size + kinds) * (history + 1) > _MOST_INPUTS:
        return None
    codes = actions if actions.ndim > 1 else np.eye(kinds)[actions]
    lags = range(history + 2)
    seen = [experience.values(experience.before[steps - lag]).astype(float) for lag in lags]
    taken = [codes[steps - lag] for lag in lags]
    earlier_moves = [later - earlier for later, earlier in zip(seen, seen[1:], strict=False)]
    moves = _standardised(experience.values(experience.after[steps]) - seen[0])

    view = np.column_stack([seen[0], *earlier_moves[:-1], *taken[:-1], experience.layers[steps]])
    features = _features(_standardised(view), _standardised(seen[0]))
    past = _standardised(np.c_[earlier_moves[-1], taken[-1]])
    without, with_past = (_errors(x, moves, held) for x in (features, np.c_[features, past]))
    left = np.where(without >= _UNPREDICTABLE, with_past / np.maximum(without, _UNPREDICTABLE), 1)
    column = int(left.argmin())
    return Velocity(column, float(1 - left[column])) if left[column] <= _MOST_LEFT else None


def _standardised(columns: Array) -> Array:
    spread = columns.std(axis=0)
    return np.asarray((columns - columns.mean(axis=0)) / np.where(spread > 0, spread, 1))


def _features(inputs: Array, numbers: Array) -> Array:
    """Products of two `numbers` are among them, since a sine moves by a cosine times a velocity."""
    rng, size = np.random.default_rng(0), inputs.shape[1]
    weights = rng.normal(0, size**-0.5, (size, _RANDOM_FEATURES))
    rectified = np.maximum(inputs @ weights + rng.normal(0, 1, _RANDOM_FEATURES), 0)
    first, second = np.triu_indices(min(numbers.shape[1], _MOST_MULTIPLIED))
    products = numbers[:, first] * numbers[:, second]
    return np.column_stack([np.ones(len(inputs)), inputs, products, rectified])


def _errors(features: Array, targets: Array, held: Array) -> Array:
    """Each column's mean squared error on the rows `held`."""
    fitted = features[~held]
    gram = fitted.T @ fitted + _RIDGE * np.eye(features.shape[1])
    weights = np.linalg.solve(gram, fitted.T @ targets[~held])
    return np.asarray(np.mean((features[held] @ weights - targets[held]) ** 2, axis=0))
