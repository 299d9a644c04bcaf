"""Collecting where layers share cells: play until the layer's own pairs have their tries."""

from dataclasses import dataclass, field

import numpy as np

from vox_lib.cells.cell_steps import CellSteps
from vox_lib.cells.partitions import Partition, names_in
from vox_lib.data.arrays import Array, places_in
from vox_lib.data.experience import Ending, Experience
from vox_lib.models.collection import FIRST_LOOKAHEAD, Collection
from vox_lib.models.select.choice import select_model
from vox_lib.models.select.evidence import Evidence, GrowingEvidence
from vox_lib.models.tabular import NAME
from vox_lib.models.tabular.counting import coarse_partition, first_change
from vox_lib.models.tabular.frontier import FrontierPolicy, TransitionGraph, node_names
from vox_lib.models.tabular.goal_policies import GoalPolicies
from vox_lib.models.tabular.visit_counts import VisitCounts
from vox_lib.models.tries import TrySchedule
from vox_lib.rollouts.collector import LANES
from vox_lib.workspace.workspace import Workspace

# Steps. Longer reaches farther, but one episode can spend more of the cap.
_LONGEST_LOOKAHEAD = 256
_MIN_EPISODES = 4  # In a batch. Fewer would rebuild the transition graph for very little new data.
# The graph is rebuilt from all steps before each batch. A batch is therefore this share of all
# steps so far, which keeps rebuilding at a fixed share of the time. Larger ones steer by an older
# graph.
_BATCH_SHARE = 1 / 12
_MIN_BATCH_STEPS = 256  # Early in a run, that share is too few steps to be worth a rebuild.
_RECENT_EPISODES = 32  # To estimate an episode's length. Few, because lengths change during a run.
# Steps that each layer takes itself, to test that its dynamics are those of the other layers. More
# would notice a smaller difference, at that cost in every layer.
_SPOT_CHECKS = 32
_FEWEST_STARTS = 100  # A start with a chance of 0.05 is then missed once in 170 runs.


def collect(workspace: Workspace, collection: Collection, evidence: GrowingEvidence) -> bool:
    return _CollectionLoop(collection, evidence).run()


def _in_lanes(episodes: int) -> int:
    """Rounded down to a number that workers can share evenly."""
    return max(episodes - episodes % LANES, _MIN_EPISODES)


@dataclass
class _CollectionLoop:
    collection: Collection
    evidence: GrowingEvidence
    _schedule: TrySchedule = field(default_factory=TrySchedule)
    _partitions: dict[Evidence, Partition] = field(default_factory=dict)  # The newest alone.

    def run(self) -> bool:
        """Play batches until the layer is done. False if the data now call for another model."""
        config = self.collection.config
        while self.collection.is_open:
            if not len(self.experience.lengths):  # All were dropped, so there is nothing to count.
                self.collection.play(self.collection.allot(LANES), 0)
                continue
            evidence = self.evidence.current()
            if select_model(evidence) != NAME:
                return False
            visit_counts = self._visit_counts(evidence)
            graph, owners = self._next_batch(visit_counts)
            if not len(owners):
                break
            lookahead = self._lookahead()
            frontier = FrontierPolicy(graph, config.first, config.last + lookahead, config.balance)
            onward = frontier if self.collection.context["steered"] else None
            if played := self.collection.play(owners, lookahead, onward):
                assert played.whole
                self._record_yield(played.whole.experience, visit_counts, graph)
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
        timed = first_change(diagnosis, kind, cell_steps, self._may_pool) > 0
        return VisitCounts(cell_steps, partition, timed, self.collection.config.first)

    @property
    def _may_pool(self) -> bool:
        return bool(self.collection.context["borrow"] and self.collection.context["sparse"])

    def _next_batch(self, visit_counts: VisitCounts) -> tuple[TransitionGraph, Array]:
        """The graph to steer by, and each episode's policy; none when the layer is done."""
        config, schedule, size = self.collection.config, self._schedule, self._batch_size()
        policies, nodes = self._targets(visit_counts)
        deepest = config.last + max(FIRST_LOOKAHEAD, config.last)
        while True:
            graph = visit_counts.graph(schedule.level, deepest)
            # Per node: whether a pair that lacks tries is within the stride. The last is a new
            # node.
            lacking = np.r_[graph.distances < config.stride, True]
            wanted = policies[lacking[nodes]]
            lacking_at_layer = lacking[visit_counts.own].sum()
            has_work = len(wanted) or lacking_at_layer
            if has_work and not schedule.is_futile():
                played_at_level = schedule.steps // config.stride
                demand = max(len(wanted), lacking_at_layer, played_at_level)
                count = _in_lanes(min(demand, size))
                return graph, self._draw(wanted, count if len(wanted) else size)
            if schedule.level >= visit_counts.needed.max():
                break
            schedule.raise_level()
        return graph, self._spot_checks(visit_counts, policies, nodes)

    def _spot_checks(self, visit_counts: VisitCounts, policies: Array, nodes: Array) -> Array:
        """Each further episode's policy, once no pair lacks tries.

        These episodes look for unseen starts, and try at this layer what only others have tried.
        """
        collection, config = self.collection, self.collection.config
        played, untested = len(collection.roll_in), visit_counts.untested
        if config.episodes:
            return collection.allot(config.episodes - played)
        if config.first == 1 and played < _FEWEST_STARTS // config.stride:
            return collection.allot(_FEWEST_STARTS // config.stride - played)
        per_target = np.r_[untested, visit_counts.cell_steps.action_count][nodes]
        untested_pairs = max(per_target.sum(), untested[visit_counts.own].sum())
        checks_left = _SPOT_CHECKS // config.stride - played
        count = max(min(checks_left, untested_pairs), _MIN_EPISODES - played, 0)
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
        """`count` policies, spread evenly over `wanted`, or over the cover if that is empty."""
        if not len(wanted) or not count:
            return self.collection.allot(count, self.collection.context["steered"])
        return np.sort(np.resize(self.collection.rng.permutation(wanted), count))

    def _batch_size(self) -> int:
        steps = max(_BATCH_SHARE * len(self.experience), _MIN_BATCH_STEPS)
        length = max(
            self.experience.lengths[-_RECENT_EPISODES:].mean(), self.collection.config.last
        )
        return _in_lanes(int(steps / length))

    def _lookahead(self) -> int:
        """The most steps that an episode may take past the layer.

        Under `auto` it is twice the longest episode so far. That can be generous, because an
        episode stops by itself when nothing is left to find.
        """
        config, lengths = self.collection.config, self.experience.lengths
        most = config.lookahead
        if most is None:
            grown = np.clip(2 * lengths.max(), FIRST_LOOKAHEAD, _LONGEST_LOOKAHEAD)
            most = int(grown) * self.collection.context["steered"]
        longest_endings = self.experience.endings[lengths == lengths.max()]
        if (longest_endings == Ending.FAILED).all():  # The environment raises at that depth.
            most = min(most, max(int(lengths.max()) - config.last, 0))
        return most

    def _record_yield(
        self, batch: Experience, visit_counts: VisitCounts, graph: TransitionGraph
    ) -> None:
        """Tell the schedule how many of the layer's own steps took a pair that lacked tries."""
        config, count = self.collection.config, len(batch.lengths)
        own = np.flatnonzero((batch.layers >= config.first) & (batch.layers <= config.last))
        names = names_in(visit_counts.partition, batch, batch.before[own])
        nodes = places_in(graph.names, node_names(names, batch.layers[own], graph.timed))
        new_node = np.ones((1, graph.tries.shape[1]), dtype=bool)  # It lacks every action.
        lacked = np.r_[graph.tries < graph.quotas, new_node]
        useful = lacked[nodes, batch.actions[own]]
        self._schedule.note(count * config.stride, int(useful.sum()))
        self.collection.useful[-count:] = np.bincount(batch.episodes[own], useful, count) > 0
