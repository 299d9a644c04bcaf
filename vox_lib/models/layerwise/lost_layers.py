"""Signs of a lost layer that need no ground truth."""

import math

from vox_lib.models.interface import Row

# Rough choices. Each trades false alarms on sound runs against lost runs that go unreported.
_NO_INFORMATION = 0.02  # Nats. Just above 0, since a held-out estimate of no information is noisy.
_MAX_DRIFT = 0.3  # Total variation beyond sampling noise. Sound forecasts are inexact too.
_DRIFT_LAYERS = 4  # Layers that a drift must last: on few rows, one can be mispredicted by chance.
_RANK_COLLAPSE = 4  # The factor by which the rank must fall. Sound layers differ in rank too.


def first_lost(rows: list[Row]) -> Row | None:
    """The first layer that looks lost, with the sign and what to raise. `rows` are finished layers.

    A single layer may rightly hold nothing to predict, or be mispredicted by chance, so a
    sign must last.
    """
    for place, row in enumerate(rows):
        earlier, rest = rows[:place], rows[place:]
        top_rank = max((other["rank"] for other in earlier), default=0)
        collapsed_rank = max(top_rank // _RANK_COLLAPSE, 1)
        if all(map(_predicts_nothing, rest)) and len(rows) > 1:
            sign = "from here on, the features predict nothing about held-out next observations"
        elif top_rank > 1 and all(other["rank"] <= collapsed_rank for other in rest):
            sign = (
                f"the policies' mean features fall from rank {top_rank} to {row['rank']} for good"
            )
        elif len(rest) > 1 and all(_drifts(other) for other in rest[:_DRIFT_LAYERS]):
            sign = f"its episodes arrive far from where predicted (drift {row['drift']:.2f})"
        else:
            continue
        advice = f"Raise collect.episodes (now {row['rows']:,})"
        if row["dim_is_fixed"]:
            advice += f", or features.dim (now {row['dim']}; auto chooses it)"
        return {"layer": row["layer"], "sign": sign, "advice": advice + "."}
    return None


def _predicts_nothing(row: Row) -> bool:
    """A layer with live cells is exempt: with one try of each pair, it too would score 0."""
    return bool(row["information"] < _NO_INFORMATION and not row.get("live"))


def _drifts(row: Row) -> bool:
    sampling_noise = math.sqrt(row["cells"] / row["rows"])
    return bool((row["drift"] or 0) > _MAX_DRIFT + sampling_noise)
