"""Signs of a lost layer that need no ground truth."""

import math
from typing import Any

Row = dict[str, Any]
_NO_INFORMATION = 0.02  # Nats.
_LASTING = 3  # Layers. On the fewest rows that serve, the fit of one layer can be 0 by chance.
_MOST_DRIFT = 0.3


def first_lost(rows: list[Row]) -> Row | None:
    """The first layer that looks lost, with the sign and what to raise. `rows` are finished layers.

    A single layer may rightly hold nothing to predict, or be mispredicted by chance, so a
    sign must last.
    """
    for place, row in enumerate(rows):
        earlier, rest = rows[:place], rows[place:]
        top_rank = max((other["rank"] for other in earlier), default=0)
        blind = all(other["information"] < _NO_INFORMATION for other in rest) and len(rows) > 1
        if blind and (len(rest) >= _LASTING or not any(other.get("live") for other in rest)):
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


def _drifts(row: Row) -> bool:
    return bool((row["drift"] or 0) > _MOST_DRIFT + math.sqrt(row["cells"] / row["rows"]))
