"""Collecting where layers share cells: play until the layer's own pairs have their tries."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from vox_lib.algorithms.routes import Routes
from vox_lib.arrays import Array, places_in
from vox_lib.collecting.charting import Census
from vox_lib.collecting.quotas import LEAST_YIELD, Effort
from vox_lib.collecting.session import Session
from vox_lib.experience import Ending, Experience
from vox_lib.features.partitions import Boxes, Exact, Partition, names_in
from vox_lib.learners.moves import Moves
from vox_lib.learners.pooled import first_change
from vox_lib.learners.smoothing import grid
from vox_lib.learners.survey import Kind, Survey
from vox_lib.rollouts.guide import Chart, node_names

FIRST_LOOKAHEAD = 16  # Steps, and how much deeper than its layer a look-ahead always may seek.
_LONGEST_LOOKAHEAD = 256
_FEWEST = 4  # Episodes in a batch.
_BATCH_SHARE = 1 / 12  # Of all steps so far, so that charting costs a fixed share of playing.
_SMALLEST_BATCH = 256  # Steps.
_SPOT_CHECKS = 32  # Steps of a layer's own, to test that it does behave like the others.
_FEWEST_STARTS = 100  # A start with a chance of 0.05 is then missed once in 170 runs.
_NEW_STARTS = 0.05  # Good and Turing's estimate of the chance of a start that has not been seen.
_BOXES = 800  # To steer by in a continuous state, which has no end of finer cells to try.
_BOXES_YIELD = 0.05  # Nor of boxes at the rim of what can be reached.
_MOST_BINS = 50
_RESURVEY = 1.25  # The growth in steps after which the cells are chosen anew.


def coarse_partition(survey: Survey, kind: Kind) -> Partition:
    """Cheap cells, to steer and to stop by."""
    if kind == "continuous":
        boxes = grid(survey.experience.values(), _BOXES, _MOST_BINS)
        boxes.widths[[*survey.ignored]] = np.inf
        return boxes
    return Exact(survey.ignored) if kind == "exact" else survey.clusters


@dataclass
class PooledCollector:
    session: Session
    experience: Experience  # Of all stages so far.
    facts: Mapping[str, bool]
    _effort: Effort = field(default_factory=Effort)
    _survey: tuple[Survey, Kind, Partition] | None = None

    def run(self) -> bool:
        """False if the episodes turn out to have no shared cells."""
        while self.session.is_open:
            if (census := self._census()) is None:
                return False
            chart, owners = self._next_batch(census)
            if not len(owners):
                break
            steering = chart if self.facts["steered"] else None
            if played := self.session.play(owners, self._lookahead(), steering):
                assert played.whole
                self._judge(played.whole.experience, census, chart)
                new = played.whole.experience.beside(self.experience.keys)
                self.experience = Experience.join([self.experience, new])
        return True

    def _census(self) -> Census | None:
        brief, spaces = self.session.brief, self.session.spaces
        if not self._survey or len(self.experience) > _RESURVEY * len(self._survey[0].experience):
            survey = Survey.of(self.experience, spaces)
            kind = survey.forced_kind if brief.stride > 1 else survey.kind
            if kind is None or (kind != "exact" and brief.stride == 1 and not self._pooling):
                return None
            self._survey = survey, kind, coarse_partition(survey, kind)
        survey, kind, partition = self._survey
        moves = Moves.of(
            self.experience, names_in(partition, self.experience), spaces.actions.count
        )
        timed = first_change(survey, kind, moves, self._pooling) > 0
        return Census(moves, partition, timed, brief.first)

    @property
    def _pooling(self) -> bool:
        return self.facts["borrow"] and self.facts["sparse"]

    def _next_batch(self, census: Census) -> tuple[Chart, Array]:
        """The chart to steer by, and each episode's policy; none when the layer is done."""
        brief, effort, size = self.session.brief, self._effort, self._batch_size()
        policies, nodes = self._targets(census)
        over = 0 < census.moves.limit < brief.first
        least = _BOXES_YIELD if isinstance(census.partition, Boxes) else LEAST_YIELD
        while True:
            chart = census.chart(effort.level, brief.last + max(FIRST_LOOKAHEAD, brief.last))
            lacking = np.r_[chart.distances < brief.stride, True]
            wanted, seen = policies[lacking[nodes]], lacking[census.own].sum()
            if (len(wanted) or seen) and not effort.is_futile(least) and not over:
                count = int(
                    np.clip(max(len(wanted), seen, effort.steps // brief.stride), _FEWEST, size)
                )
                return chart, self._draw(wanted, count if len(wanted) else size)
            if effort.level >= census.needed.max():
                break
            effort.raise_level()
        return chart, self._spot_checks(census, policies, nodes, size)

    def _spot_checks(self, census: Census, policies: Array, nodes: Array, size: int) -> Array:
        """Episodes that no pair lacks: to find the starts, and to try pairs at this very layer."""
        session, brief, starts = self.session, self.session.brief, census.moves.starts
        played, untested = len(session.roll_in), census.untested
        if brief.episodes:
            return session.allot(brief.episodes - played)
        if brief.first == 1 and np.mean(np.bincount(starts)[starts] == 1) > _NEW_STARTS:
            return session.allot(max(played // 4, size))
        if brief.first == 1 and played < _FEWEST_STARTS // brief.stride:
            return session.allot(_FEWEST_STARTS // brief.stride - played)
        per_target = np.r_[untested, census.moves.action_count][nodes]
        pairs = max(per_target.sum(), untested[census.own].sum())
        count = max(min(_SPOT_CHECKS // brief.stride - played, pairs), _FEWEST - played, 0)
        return self._draw(np.repeat(policies, per_target), count)

    def _targets(self, census: Census) -> tuple[Array, Array]:
        """The cover's policies that head for a running cell of this layer, and those nodes."""
        routes, first = self.session.cover.policies, self.session.brief.first
        if not isinstance(routes, Routes):
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        aimed = (routes.targets >= 0) & ~routes.model.ended[routes.targets]
        policies = np.flatnonzero(aimed & (routes.lengths == first - 1))
        examples = routes.model.examples[routes.targets[policies]]
        names = names_in(census.partition, self.experience, examples)
        return policies, census.find(names, first)

    def _draw(self, wanted: Array, count: int) -> Array:
        if not len(wanted) or not count:
            return self.session.allot(count, self.facts["steered"])
        return np.sort(np.resize(self.session.rng.permutation(wanted), count))

    def _batch_size(self) -> int:
        steps = max(_BATCH_SHARE * len(self.experience), _SMALLEST_BATCH)
        length = max(self.experience.lengths[-_SPOT_CHECKS:].mean(), self.session.brief.last)
        return max(int(steps / length), _FEWEST)

    def _lookahead(self) -> int:
        """The guide halts an episode that finds nothing, so `auto` only bounds its growth."""
        brief, lengths = self.session.brief, self.experience.lengths
        most = brief.lookahead
        if most is None:
            grown = np.clip(2 * lengths.max(), FIRST_LOOKAHEAD, _LONGEST_LOOKAHEAD)
            most = int(grown) * self.facts["steered"]
        if (self.experience.endings[lengths == lengths.max()] == Ending.FAILED).all():
            most = min(most, max(int(lengths.max()) - brief.last, 0))
        return most

    def _judge(self, batch: Experience, census: Census, chart: Chart) -> None:
        """Count the steps that took a pair which lacked tries: the layer's own, and no others."""
        brief, count = self.session.brief, len(batch.lengths)
        own = np.flatnonzero((batch.layers >= brief.first) & (batch.layers <= brief.last))
        names = names_in(census.partition, batch, batch.before[own])
        nodes = places_in(chart.names, node_names(names, batch.layers[own], chart.timed))
        lacked = np.r_[chart.tries < chart.quotas, np.ones((1, chart.tries.shape[1]), dtype=bool)]
        useful = lacked[nodes, batch.actions[own]]
        self._effort.note(count * brief.stride, int(useful.sum()))
        self.session.useful[-count:] = np.bincount(batch.episodes[own], useful, count) > 0
