"""Building a network from its checkpoint, and reading a fixed one in numpy."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from vox_lib.data.arrays import Array
from vox_lib.models.network.actor_critic import ActorCritic
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.net import Built, Network
from vox_lib.models.network.q_network import QNetwork
from vox_lib.models.network.views import Views
from vox_lib.nets.torch_state import own_settings

_ROWS_AT_ONCE = 1024  # Bounds the memory of a pass without gradients.
_frozen: WeakKeyDictionary[Checkpoint, Network] = WeakKeyDictionary()


def built(start: Checkpoint) -> Network:
    return (QNetwork if start.actions.are_listed else ActorCritic)(start)


def frozen(network: Checkpoint) -> Network:
    """For acting and for reading features. It is kept for as long as its checkpoint is."""
    if network not in _frozen:
        _frozen[network] = for_reading(built, network)
    return _frozen[network]


def for_reading(build: Callable[[Checkpoint], Built], start: Checkpoint) -> Built:
    with own_settings(), torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)  # For weights that were never trained.
        return build(start.for_acting()).eval()


@contextmanager
def reading() -> Iterator[None]:
    """On one thread, so that every worker rounds alike."""
    with own_settings(), torch.no_grad():
        yield


def _read(
    network: Network, views: Views, of: Callable[[Tensor, Tensor | None, slice], Tensor]
) -> Array:
    """`of` gets some of the views' states, their masks and their places."""
    parts = []
    with reading():
        for start in range(0, len(views), _ROWS_AT_ONCE):
            encoded = network.encode(views[(rows := slice(start, start + _ROWS_AT_ONCE))])
            parts.append(of(network.fixed_states(encoded), encoded.allowed, rows).numpy())
    return np.concatenate(parts)


def features_at(checkpoint: Checkpoint, views: Views, actions: Array) -> Array:
    """(n, outputs) The heads' values, and then the other outputs."""
    net = frozen(checkpoint)
    return _read(net, views, lambda x, _, rows: net.features(net.at(x, net.taken(actions[rows]))))


def features_at_options(checkpoint: Checkpoint, views: Views) -> Array:
    """(n, outputs, options)"""
    net = frozen(checkpoint)
    return _read(net, views, lambda x, allowed, _: net.features(net.at_options(x, allowed)))


def hidden_at(checkpoint: Checkpoint, views: Views, actions: Array) -> Array:
    """(n, width) It depends on the actions only if they are not listed."""
    net = frozen(checkpoint)
    return _read(net, views, lambda x, _, rows: net.hidden(x, net.taken(actions[rows])))


def logits_of(checkpoint: Checkpoint, views: Views, heads: int) -> Array:
    """(n, heads, A) For listed actions."""
    net = frozen(checkpoint)
    assert isinstance(net, QNetwork)
    return _read(net, views, lambda x, *_: net.at_every_action(x, heads))


def proposals_of(checkpoint: Checkpoint, views: Views) -> Array:
    """(n, heads, c) For actions that are not listed."""
    net = frozen(checkpoint)
    return _read(net, views, lambda x, allowed, _: net.by_head(x, allowed))
