"""Random actions: the baseline."""

from vox_lib.algorithms.oracles import Oracles
from vox_lib.explorers.selection import Selection
from vox_lib.settings.schema import SpannerSettings


def explore(oracles: Oracles, settings: SpannerSettings) -> Selection:
    return Selection([()])
