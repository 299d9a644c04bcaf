"""Signs of a lost layer that need no ground truth."""

import math

from vox_lib.models.interface import Row

_NO_INFORMATION = 0.02  # Nats.
_MOST_DRIFT = 0.3


def first_lost(rows: list[Row]) -> Row | None:
    """The first layer that looks lost, with the sign and what to raise. `rows` are finished layers.

    A single layer may rightly hold nothing to predict, or be mispredicted by chance, so a
    sign must last.
    """
    for place, row in enumerate(rows):
        earlier, rest = rows[:place], rows[place:]
        top_rank = max((other["rank"] for other in earlier), default=0)
        if all(map(_is_blind, rest)) and len(rows) > 1:
            sign = "from here on, the features predict nothing about held-out next observations"
        elif top_rank > 1 and all(other["rank"] <= max(top_rank // 4, 1) for other in rest):
            sign = (
                f"the policies' mean features fall from rank {top_rank} to {row['rank']} for good"
            )
        elif len(rest) > 1 and all(_drifts(other) for other in rest[:4]):
            sign = f"its episodes arrive far from where predicted (drift {row['drift']:.2f})"
        else:
            continue
        advice = f"Raise collect.episodes (now {row['rows']:,})"
        if row["dim_is_fixed"]:
            advice += f", or features.dim (now {row['dim']}; auto chooses it)"
        return {"layer": row["layer"], "sign": sign, "advice": advice + "."}
    return None


def _is_blind(row: Row) -> bool:
    """With one try of each pair nothing can be held out, though actions plainly matter."""
    return bool(row["information"] < _NO_INFORMATION and not row.get("live"))


def _drifts(row: Row) -> bool:
    return bool((row["drift"] or 0) > _MOST_DRIFT + math.sqrt(row["cells"] / row["rows"]))
