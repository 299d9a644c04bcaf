"""VoX (`alg:spanRL`): a spanner for the rewards phi . theta 1{phi . theta >= 0}."""

from dataclasses import replace

from vox_lib.algorithms.oracles import Oracles
from vox_lib.explorers.selection import Selection
from vox_lib.explorers.spanrl import policy_spanner
from vox_lib.explorers.top_up import topped_up
from vox_lib.settings.schema import SpannerSettings


def explore(oracles: Oracles, settings: SpannerSettings) -> Selection:
    spanner = policy_spanner(oracles, settings, rectified=True)
    if not settings.top_up:
        return spanner
    return replace(spanner, policies=topped_up(oracles, spanner.policies))
