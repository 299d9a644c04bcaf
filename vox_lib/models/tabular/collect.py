"""Collecting where layers share cells: play until the layer's own pairs have their tries."""

from dataclasses import dataclass, field

import numpy as np

from vox_lib.abstraction.cell_steps import CellSteps
from vox_lib.abstraction.partitions import Boxes, Partition, names_in
from vox_lib.arrays import Array, places_in
from vox_lib.experience import Ending, Experience
from vox_lib.models.collection import FIRST_LOOKAHEAD, Collection
from vox_lib.models.evidence import Evidence, GrowingEvidence
from vox_lib.models.select import select_model
from vox_lib.models.tabular import NAME
from vox_lib.models.tabular.counting import coarse_partition, first_change
from vox_lib.models.tabular.frontier import FrontierPolicy, TransitionGraph, node_names
from vox_lib.models.tabular.goal_policies import GoalPolicies
from vox_lib.models.tabular.visit_counts import VisitCounts
from vox_lib.models.tries import LEAST_YIELD, TrySchedule
from vox_lib.workspace.workspace import Workspace

_LONGEST_LOOKAHEAD = 256
_FEWEST = 4  # Episodes in a batch.
_BATCH_SHARE = 1 / 12  # Of all steps so far, so that charting costs a fixed share of playing.
_SMALLEST_BATCH = 256  # Steps.
_SPOT_CHECKS = 32  # Steps of a layer's own, to test that it does behave like the others.
_FEWEST_STARTS = 100  # A start with a chance of 0.05 is then missed once in 170 runs.
_NEW_STARTS = 0.05  # Good and Turing's estimate of the chance of a start that has not been seen.
_BOXES_YIELD = 0.05  # A continuous state has no end of boxes at the rim of what can be reached.


def collect(workspace: Workspace, collection: Collection, evidence: GrowingEvidence) -> bool:
    return _Explorer(collection, evidence).run()


@dataclass
class _Explorer:
    collection: Collection
    evidence: GrowingEvidence
    _schedule: TrySchedule = field(default_factory=TrySchedule)
    _partitions: dict[Evidence, Partition] = field(default_factory=dict)  # The newest alone.

    def run(self) -> bool:
        config = self.collection.config
        while self.collection.is_open:
            evidence = self.evidence.current()
            if select_model(evidence) != NAME:
                return False
            visit_counts = self._visit_counts(evidence)
            graph, owners = self._next_batch(visit_counts)
            if not len(owners):
                break
            lookahead = self._lookahead()
            frontier = FrontierPolicy(graph, config.first, config.last + lookahead, config.balance)
            onward = frontier if self.collection.facts["steered"] else None
            if played := self.collection.play(owners, lookahead, onward):
                assert played.whole
                self._judge(played.whole.experience, visit_counts, graph)
        return True

    @property
    def experience(self) -> Experience:
        return self.evidence.experience()

    def _visit_counts(self, evidence: Evidence) -> VisitCounts:
        diagnosis, kind = evidence.diagnosis, evidence.kind
        assert diagnosis and kind
        if evidence not in self._partitions:
            self._partitions = {evidence: coarse_partition(diagnosis, kind)}
        partition = self._partitions[evidence]
        names = names_in(partition, self.experience)
        cell_steps = CellSteps.of(self.experience, names, self.collection.spaces.actions.count)
        timed = first_change(diagnosis, kind, cell_steps, self._pooling) > 0
        return VisitCounts(cell_steps, partition, timed, self.collection.config.first)

    @property
    def _pooling(self) -> bool:
        return self.collection.facts["borrow"] and self.collection.facts["sparse"]

    def _next_batch(self, visit_counts: VisitCounts) -> tuple[TransitionGraph, Array]:
        """The graph to steer by, and each episode's policy; none when the layer is done."""
        config, schedule, size = self.collection.config, self._schedule, self._batch_size()
        policies, nodes = self._targets(visit_counts)
        over = 0 < visit_counts.cell_steps.limit < config.first
        least = _BOXES_YIELD if isinstance(visit_counts.partition, Boxes) else LEAST_YIELD
        while True:
            graph = visit_counts.graph(
                schedule.level, config.last + max(FIRST_LOOKAHEAD, config.last)
            )
            lacking = np.r_[graph.distances < config.stride, True]
            wanted, seen = policies[lacking[nodes]], lacking[visit_counts.own].sum()
            if (len(wanted) or seen) and not schedule.is_futile(least) and not over:
                count = int(
                    np.clip(max(len(wanted), seen, schedule.steps // config.stride), _FEWEST, size)
                )
                return graph, self._draw(wanted, count if len(wanted) else size)
            if schedule.level >= visit_counts.needed.max():
                break
            schedule.raise_level()
        return graph, self._spot_checks(visit_counts, policies, nodes, size)

    def _spot_checks(
        self, visit_counts: VisitCounts, policies: Array, nodes: Array, size: int
    ) -> Array:
        """Episodes that no pair lacks: to find the starts, and to try pairs at this very layer."""
        collection, config, starts = (
            self.collection,
            self.collection.config,
            visit_counts.cell_steps.starts,
        )
        played, untested = len(collection.roll_in), visit_counts.untested
        if config.episodes:
            return collection.allot(config.episodes - played)
        if config.first == 1 and np.mean(np.bincount(starts)[starts] == 1) > _NEW_STARTS:
            return collection.allot(max(played // 4, size))
        if config.first == 1 and played < _FEWEST_STARTS // config.stride:
            return collection.allot(_FEWEST_STARTS // config.stride - played)
        per_target = np.r_[untested, visit_counts.cell_steps.action_count][nodes]
        pairs = max(per_target.sum(), untested[visit_counts.own].sum())
        count = max(min(_SPOT_CHECKS // config.stride - played, pairs), _FEWEST - played, 0)
        return self._draw(np.repeat(policies, per_target), count)

    def _targets(self, visit_counts: VisitCounts) -> tuple[Array, Array]:
        """The cover's policies that head for a running cell of this layer, and those nodes."""
        goal_policies, first = self.collection.cover.policies, self.collection.config.first
        if not isinstance(goal_policies, GoalPolicies):
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        aimed = (goal_policies.targets >= 0) & ~goal_policies.model.ended[goal_policies.targets]
        policies = np.flatnonzero(aimed & (goal_policies.lengths == first - 1))
        examples = goal_policies.model.examples[goal_policies.targets[policies]]
        names = names_in(visit_counts.partition, self.experience, examples)
        return policies, visit_counts.find(names, first)

    def _draw(self, wanted: Array, count: int) -> Array:
        if not len(wanted) or not count:
            return self.collection.allot(count, self.collection.facts["steered"])
        return np.sort(np.resize(self.collection.rng.permutation(wanted), count))

    def _batch_size(self) -> int:
        steps = max(_BATCH_SHARE * len(self.experience), _SMALLEST_BATCH)
        length = max(self.experience.lengths[-_SPOT_CHECKS:].mean(), self.collection.config.last)
        return max(int(steps / length), _FEWEST)

    def _lookahead(self) -> int:
        """An episode that finds nothing stops by itself, so `auto` only bounds the growth."""
        config, lengths = self.collection.config, self.experience.lengths
        most = config.lookahead
        if most is None:
            grown = np.clip(2 * lengths.max(), FIRST_LOOKAHEAD, _LONGEST_LOOKAHEAD)
            most = int(grown) * self.collection.facts["steered"]
        if (self.experience.endings[lengths == lengths.max()] == Ending.FAILED).all():
            most = min(most, max(int(lengths.max()) - config.last, 0))
        return most

    def _judge(self, batch: Experience, visit_counts: VisitCounts, graph: TransitionGraph) -> None:
        """Count the steps that took a pair which lacked tries: the layer's own, and no others."""
        config, count = self.collection.config, len(batch.lengths)
        own = np.flatnonzero((batch.layers >= config.first) & (batch.layers <= config.last))
        names = names_in(visit_counts.partition, batch, batch.before[own])
        nodes = places_in(graph.names, node_names(names, batch.layers[own], graph.timed))
        lacked = np.r_[graph.tries < graph.quotas, np.ones((1, graph.tries.shape[1]), dtype=bool)]
        useful = lacked[nodes, batch.actions[own]]
        self._schedule.note(count * config.stride, int(useful.sum()))
        self.collection.useful[-count:] = np.bincount(batch.episodes[own], useful, count) > 0
