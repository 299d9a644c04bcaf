"""Training a network the same way on every run."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.adamw import adamw

from vox_lib.data.arrays import Array, Rng
from vox_lib.errors import VoxError
from vox_lib.nets.torch_state import own_settings

_CHECK_EVERY = 15  # Steps between validations. Fewer stop nearer the best step, but take longer.
_VALIDATION_BATCH = 256  # Bounds memory: the contrastive loss is quadratic in a batch's rows.
_MAX_VALIDATION_ROWS = 1024  # More would steady the loss, but make validating outweigh training.
_WIDE_INPUTS = 512  # Roughly, an MLP with fewer has products too small to gain from more threads.
# Adam's usual first moment. The second has a memory of 100 steps, not 1,000, as runs are short.
_BETA1, _BETA2 = 0.9, 0.99
_EPSILON = 1e-10  # Only guards the division. A larger one would damp steps on tiny gradients.


@contextmanager
def training(spec: dict[str, Any] | None, device: str, rng: Rng) -> Iterator[str]:
    """Seed torch from `rng`, and give the device. Only a wide body's `spec` gets more threads."""
    if device == "cuda" and not torch.cuda.is_available():
        raise VoxError("device is cuda, but torch finds no GPU. Set device=auto or device=cpu.")
    wide = spec is not None and (spec["kind"] != "mlp" or spec["inputs"] > _WIDE_INPUTS)
    with own_settings(torch.get_num_threads() if wide else 1), torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(int(rng.integers(2**63)))
        if device == "auto":
            device = "cuda" if torch.cuda.is_available() else "cpu"
        yield device


@contextmanager
def repeatable(device: str, rng: Rng) -> Iterator[None]:
    """On a GPU: its own generator is seeded, and only kernels that always round alike are used."""
    if device == "cpu":
        yield
        return
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # See torch's notes on randomness.
    was_on = torch.are_deterministic_algorithms_enabled()
    only_warned = torch.is_deterministic_algorithms_warn_only_enabled()
    convolutions = torch.backends.cudnn.flags(enabled=True, benchmark=False, deterministic=True)
    with torch.random.fork_rng(devices=[torch.cuda.current_device()]), convolutions:
        torch.cuda.manual_seed(int(rng.integers(2**63)))
        torch.use_deterministic_algorithms(True, warn_only=True)  # A user's module may lack one.
        try:
            yield
        finally:
            torch.use_deterministic_algorithms(was_on, warn_only=only_warned)


def copy_overlap(target: Tensor, source: Tensor) -> None:
    """The entries that both have. A layer may have gained inputs, or lost outputs."""
    overlap = tuple(slice(min(sizes)) for sizes in zip(target.shape, source.shape, strict=True))
    with torch.no_grad():
        target[overlap] = source[overlap].to(target)


class AdamW:
    """It calls torch's functional form, since building a torch.optim.AdamW imports the compiler.

    That takes seconds in every stage.
    """

    def __init__(self, parameters: Iterable[Tensor]) -> None:
        self._params = [item for item in parameters if item.requires_grad and item.numel()]
        self._means = [torch.zeros_like(item) for item in self._params]
        self._squares = [torch.zeros_like(item) for item in self._params]
        self._counts = [torch.zeros((), device=item.device) for item in self._params]
        self.steps = 0

    def state(self, named: Mapping[str, Tensor]) -> dict[str, Array]:
        """That of the `named` parameters. Moments need few digits, so they are kept as bfloat16."""
        arrays = {
            name: moment.bfloat16().cpu().contiguous().view(torch.int16).numpy()
            for name, moment in self._moments(named).items()
        }
        return arrays | {"steps": np.array(self.steps)}

    def load(self, state: Mapping[str, Array], named: Mapping[str, Tensor]) -> None:
        """A moment that `state` lacks starts at 0."""
        if not state:
            return
        self.steps = int(state["steps"])
        for name, moment in self._moments(named).items():
            if name in state:
                copy_overlap(moment, torch.tensor(state[name]).view(torch.bfloat16))
        for count in self._counts:
            count.fill_(self.steps)

    def _moments(self, named: Mapping[str, Tensor]) -> dict[str, Tensor]:
        names = {id(item): name for name, item in named.items()}
        return {
            f"{kind}/{names[id(item)]}": moment
            for kind, moments in (("means", self._means), ("squares", self._squares))
            for item, moment in zip(self._params, moments, strict=True)
            if id(item) in names
        }

    def step(self, loss: Tensor, rate: float, decay: float) -> None:
        self.steps += 1
        found = torch.autograd.grad(loss, self._params, materialize_grads=True)
        grads = [  # The fused kernel needs each laid out as its parameter is.
            grad if grad.stride() == item.stride() else torch.empty_like(item).copy_(grad)
            for item, grad in zip(self._params, found, strict=True)
        ]
        with torch.no_grad():
            adamw(
                self._params, grads, self._means, self._squares, [], self._counts, fused=True,
                amsgrad=False, beta1=_BETA1, beta2=_BETA2, lr=rate, weight_decay=decay,
                eps=_EPSILON, maximize=False,
            )  # fmt: skip


def descend(
    parameters: Iterable[Tensor],
    loss: Callable[[Tensor], Tensor],
    rows: Array,
    steps: int,
    batch: int,
    rate: float,
    decay: float,
    anneal: bool = False,
) -> Iterator[int]:
    """AdamW on `loss` of random batches of `rows`, yielding after each step."""
    optimiser, pool = AdamW(parameters), torch.tensor(rows)
    for step in range(1, steps + 1):
        picked = pool if len(pool) <= batch else pool[torch.randint(len(pool), (batch,))]
        step_rate = rate * (1 + math.cos(math.pi * (step - 1) / steps)) / 2 if anneal else rate
        optimiser.step(loss(picked), step_rate, decay)
        yield step


def stop_early(
    module: nn.Module,
    loss: Callable[[Tensor], Tensor],
    held: Array,
    steps: Iterator[int],
    patience: int,
) -> int:
    """Train until the loss on `held` has not improved for `patience` validations.

    `module` is left with its best weights. Returns the step at which it had them.
    """
    batches = torch.split(torch.tensor(held[:_MAX_VALIDATION_ROWS]), _VALIDATION_BATCH)
    lowest, best, waited = math.inf, 0, 0
    best_state = module.state_dict()
    while waited < patience and (done := list(islice(steps, _CHECK_EVERY))):
        with torch.no_grad():
            module.eval()
            score = sum(float(loss(rows)) * len(rows) for rows in batches)
            module.train()
        waited += 1
        if score < lowest:
            lowest, best, waited = score, done[-1], 0
            best_state = {name: value.clone() for name, value in module.state_dict().items()}
    module.load_state_dict(best_state)
    return best
