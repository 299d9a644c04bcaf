"""Bringing the atlas up to date: RepLearn's embedding first, and then the navigator in it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from vox_lib.data.arrays import Rng
from vox_lib.data.experience import Experience
from vox_lib.models.network.atlas import Atlas
from vox_lib.models.network.checkpoint import Checkpoint
from vox_lib.models.network.cloning import WITH_CLONING
from vox_lib.models.network.embedding import SIZE, Embedding
from vox_lib.models.network.fitted_q import Trainer, on_device, trainable
from vox_lib.models.network.hyperparameters import Hyperparameters
from vox_lib.models.network.inputs import Inputs
from vox_lib.models.network.landmarks import Landmarks
from vox_lib.models.network.navigation import AnchorReplay, navigation_objective
from vox_lib.models.network.navigator import BEARINGS, Navigator
from vox_lib.models.network.replay import Replay
from vox_lib.models.network.replearn import RepLearn
from vox_lib.models.network.sample import Sample
from vox_lib.workspace.workspace import Workspace

_AUTO_DIM = 128  # Anchors. A maze of 50 squares then gets two or three in each.
# A refit has a fixed cost. So an atlas serves until the steps have doubled, or else have grown both
# by this share and by this number.
_GROWTH, _NEW_STEPS = 0.15, 4000
# Gradient steps, as multiples of `features.updates` without an actor: for each new step, and in the
# last group for each root of all steps. That group's cover is the product, so it gets about half.
_FOR_NEW_STEP, _AT_LAST = 0.25, 120
# A young run's fit gets at least this, less its steps. Its networks start from nothing, and with
# under some hundreds of gradient steps a cover gets nowhere. Its last fit is as long as at this
# many steps. A shorter one now and then leaves the navigator wrong, even among four states.
_YOUNG = 5000
_LISTED_SHARE = 0.6  # Of those. With no actor to trail its critic, fewer do.
_REPLEARN_SHARE = 0.75  # Of the navigator's gradient steps.
# The navigator's discount and lambda. It need not look far, since the embedding's distances lead
# round walls. A wasted step costs it only 1 - discount of its value, so a grid's view is short.
_SMOOTH, _IN_GRID = (0.95, 0.9), (0.8, 0.4)
_CLONING = 0.4  # Of an actor. A step is often a good one for an anchor that it did lead to.
_FASTER = 3  # Than `features.learning_rate`. Both networks have much to fit in few steps.


@dataclass
class Mapping:
    workspace: Workspace
    steering: Checkpoint  # The group's, which has inputs for every step.
    experience: Experience
    group: int
    is_last: bool
    rng: Rng
    losses: dict[str, list[float]] = field(default_factory=dict)

    def updated(self, atlas: Atlas | None) -> Atlas:
        """`atlas` is the last group's, if its networks have the steering network's sizes."""
        settings, experience = self.workspace.settings, self.experience
        dim = _AUTO_DIM if settings.features.dim == "auto" else settings.features.dim
        known, earlier = (atlas.steps, atlas.navigator) if atlas else (0, None)
        is_fresh = len(experience) - known <= min(known, max(_GROWTH * known, _NEW_STEPS))
        if atlas and atlas.landmarks.dim == dim and is_fresh and not self.is_last:
            return atlas
        updates = self._updates(known)
        with on_device(Embedding, self._embedding(earlier), settings.device, self.rng) as embedding:
            if not len(experience):
                none = Landmarks.among(np.zeros(0, int), np.zeros((0, SIZE)), dim)
                return Atlas(self._navigator(embedding, earlier, 1.0), none, 0, self.group)
            self._embed(embedding, known, math.ceil(_REPLEARN_SHARE * updates))
            sample = Sample.of(embedding, experience, self.rng)
            radius = max(float(np.linalg.norm(sample.points, axis=1).mean()), 1.0)
            navigator = self._navigator(embedding, earlier, radius)
            replay = AnchorReplay(
                experience,
                navigator.network.shape,
                navigator=navigator,
                embedding=embedding.eval(),
                anchors=sample,
            )
            navigator = replace(navigator, network=self._trained(replay, updates))
        landmarks = Landmarks.among(sample.steps, sample.points, dim)
        return Atlas(navigator, landmarks, len(experience), self.group)

    def _updates(self, known: int) -> int:
        steps = len(self.experience)
        at_last = self.is_last * _AT_LAST * math.sqrt(max(steps, _YOUNG))
        own = _FOR_NEW_STEP * (steps - known) + at_last
        share = _LISTED_SHARE if self.steering.actions.are_listed else 1
        return math.ceil(share * self._values.updates * max(own, _YOUNG - steps, 1))

    @property
    def _values(self) -> Hyperparameters:
        features = self.workspace.settings.features.model_dump()
        values = Hyperparameters.for_task(1, self.steering.shape.images, False).set_by(features)
        return replace(values, learning_rate=_FASTER * values.learning_rate)

    def _embedding(self, earlier: Navigator | None) -> Checkpoint:
        steering, weights = self.steering, earlier.embedding.weights if earlier else {}
        shape = replace(steering.shape, heads=0, history=0)
        return Checkpoint(shape, steering.inputs, steering.actions, self._values, weights)

    def _navigator(
        self, embedding: Embedding, earlier: Navigator | None, radius: float
    ) -> Navigator:
        """Before any new training."""
        steering, shape = self.steering, self.steering.shape
        # A number that no step changes names its episode, so it would give hindsight's anchor away.
        is_fixed = steering.inputs.are_real & (embedding.moves.cpu().numpy() == 0)
        scales = np.where(is_fixed, np.inf, steering.inputs.scales)
        inputs = replace(steering.inputs, scales=scales, images=())
        inputs = Inputs.blank() if shape.module else inputs
        extra = BEARINGS + (1 + shape.history) * embedding.front_size
        heads = WITH_CLONING if steering.actions.are_listed else 1
        shape = replace(shape, heads=heads, extra=extra, images=(), module="", module_shape=())
        shape = replace(shape, masked=self.experience.allowed is not None)
        weights = earlier.network.weights if earlier else {}
        is_grid = heads == WITH_CLONING and Replay(self.experience, shape).revisits_often
        discount, trace = _IN_GRID if is_grid else _SMOOTH
        values = replace(self._values, discount=discount, trace=trace, cloning=_CLONING)
        network = Checkpoint(shape, inputs, steering.actions, values, weights)
        return Navigator(embedding.checkpoint().for_storing(), network, radius)

    def _embed(self, embedding: Embedding, known: int, updates: int) -> None:
        replearn = RepLearn(embedding, self.experience, known, self.rng, self.losses)
        replearn.calibrate()
        if self.workspace.settings.replearn.iterations > 1:  # The first only measures the gap.
            for done in replearn.train(updates, settles=self.is_last):
                self.workspace.show("training the embedding", done)
        # Landmarks and anchors must be points of the embedding as it will be stored.
        embedding.load(embedding.checkpoint().for_storing())

    def _trained(self, replay: AnchorReplay, updates: int) -> Checkpoint:
        with trainable(replay.navigator.network, self.workspace.settings.device, self.rng) as net:
            trainer = Trainer(net, replay, self.rng)
            for done in trainer.train(navigation_objective, updates, settles=self.is_last):
                self.workspace.show("training the navigator", done)
            return net.checkpoint().for_storing()
