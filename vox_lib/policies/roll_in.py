"""Rolling in by one policy, and going on by another."""

from dataclasses import dataclass, replace

from vox_lib.data.arrays import Array, Observations, Rng
from vox_lib.policies.protocol import BatchPolicy, Memory, PolicySet


@dataclass(frozen=True, eq=False)
class RollIns:
    """Each of `policies` plays up to `layer`, and `onward` plays from there."""

    policies: PolicySet
    layer: int
    onward: BatchPolicy

    def __len__(self) -> int:
        return len(self.policies)

    def subset(self, places: Array, length: int | None = None) -> "RollIns":
        return replace(self, policies=self.policies.subset(places, self.layer - 1))

    def assign(self, members: Array) -> BatchPolicy:
        return _Switching(self.policies.assign(members), self.layer, self.onward)


@dataclass(frozen=True, eq=False)
class _Switching:
    """For episodes in lockstep, which are all at the same layer."""

    roll_in: BatchPolicy
    layer: int
    onward: BatchPolicy

    def reset(self, count: int, memory: Memory = None) -> Memory:
        of_roll_in, of_onward = memory or (None, None)
        return self.roll_in.reset(count, of_roll_in), self.onward.reset(count, of_onward)

    def act(
        self, observations: Observations, layers: Array, memory: Memory, rng: Rng
    ) -> tuple[Array, Memory]:
        of_roll_in, of_onward = memory
        if layers[0] < self.layer:
            actions, of_roll_in = self.roll_in.act(observations, layers, of_roll_in, rng)
        else:
            actions, of_onward = self.onward.act(observations, layers, of_onward, rng)
        return actions, (of_roll_in, of_onward)
