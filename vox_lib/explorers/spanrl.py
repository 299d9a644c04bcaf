"""SpanRL, the paper's first version: a spanner of E[phi], with signed rewards phi . theta."""

from vox_lib.algorithms.feature_rewards import LinearReward
from vox_lib.algorithms.oracles import Oracles
from vox_lib.algorithms.spanner import robust_spanner
from vox_lib.algorithms.vox import Index
from vox_lib.data.arrays import Array
from vox_lib.explorers.selection import Selection
from vox_lib.settings.schema import SpannerSettings


def explore(oracles: Oracles, settings: SpannerSettings) -> Selection:
    return policy_spanner(oracles, settings, rectified=False)


def policy_spanner(oracles: Oracles, settings: SpannerSettings, rectified: bool) -> Selection:
    """A spanner of E^pi[phi], or if `rectified` of E^pi[phi 1{phi . theta >= 0}]."""

    def lin_opt(thetas: Array) -> list[Index]:
        policies = oracles.maximise([LinearReward(theta, rectified) for theta in thetas])
        return list(zip(policies, thetas, strict=True))

    def lin_est(indices: list[Index]) -> list[Array]:
        pairs = zip(oracles.estimate([policy for policy, _ in indices]), indices, strict=True)
        return [sample.mean(theta if rectified else None) for sample, (_, theta) in pairs]

    def both(thetas: Array) -> list[tuple[Index, Array]]:
        return list(zip(indices := lin_opt(thetas), lin_est(indices), strict=True))

    found = robust_spanner(
        lambda theta: lin_opt(theta[None])[0],
        lambda index: lin_est([index])[0],
        oracles.dim,
        settings.c,
        settings.epsilon,
        restart=settings.restart,
        batch=both if oracles.offline else None,
    )
    return Selection(
        [policy for policy, _ in found.indices],
        directions=found.directions,
        vectors=found.vectors,
        growth=found.log_volumes.tolist(),
        swaps=found.swaps,
        capped=found.capped,
    )
