"""Success against steps, for VoX and its peers on the same steps: a table, and docs/curves.png."""

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from benchmarks.cells import Table, spread
from benchmarks.defaults import OUTSIDE, Task
from benchmarks.ledger import FIRST_SEED, Ledger
from benchmarks.measuring import HERE, Result, Trial
from benchmarks.probes import SHARES

_SEED = FIRST_SEED + 1
_COLOURS = {"VoX": "#1b6ca8", "counts": "#e08a1e", "UCBVI": "#2a9d6f", "DQN": "#d1495b"}
_OTHER_PEERS = {"Taxi": ["UCBVI"], "deep sea": ["UCBVI"], "MountainCar": ["DQN"]}
Lines = dict[str, list[Result]]  # For each method, its result at each of SHARES.


def curves(ledger: Ledger) -> Table:
    rows = [["task", "steps", "measure", *_COLOURS]]
    drawn = {name: _lines(ledger, name, task) for name, task in OUTSIDE.items()}
    for name, lines in drawn.items():
        measure = OUTSIDE[name].measure
        cells = [
            " / ".join(spread([point], measure) for point in lines.get(method, [{}]))
            for method in _COLOURS
        ]
        rows.append([name, spread(lines["VoX"][-1:], "steps"), measure, *cells])
    if all(point for lines in drawn.values() for line in lines.values() for point in line):
        _plot(drawn).savefig(HERE.parent / "docs/curves.png", dpi=100, metadata={"Software": None})
    return rows


def _lines(ledger: Ledger, name: str, task: Task) -> Lines:
    """VoX's shorter runs are capped at shares of the steps that its whole run took."""
    if not (whole := ledger.get(Trial("lock", _SEED, task.changes))):
        return {"VoX": [whole]}
    caps = [{"collect.max_steps": int(share * whole["steps"])} for share in SHARES[:-1]]
    lines = {
        "VoX": [*(ledger.get(Trial("lock", _SEED, task.changes | cap)) for cap in caps), whole]
    }
    others = [peer for start, peers in _OTHER_PEERS.items() if start in name for peer in peers]
    for peer in ("counts", *others):
        found = ledger.get(Trial("lock", _SEED, task.changes, False, peer, whole["steps"]))
        lines[peer] = found.get("points", [{}])
    return lines


def _plot(drawn: dict[str, Lines]) -> Figure:
    figure = Figure(figsize=(11, 5), layout="constrained")
    *axes, key = figure.subplots(2, 4).ravel()
    handles = {}
    for axis, (name, lines) in zip(axes, drawn.items(), strict=True):
        measure = OUTSIDE[name].measure
        for method, points in lines.items():
            steps, values = ([point[k] for point in points] for k in ("steps", measure))
            style = "o-" if method == "VoX" else ".--"
            [handles[method]] = axis.plot(steps, values, style, color=_COLOURS[method])
        axis.set(title=name.split(",")[0], xlabel="steps", ylabel=measure, xlim=(0, None))
        axis.set_ylim((-0.05, 1.05) if measure == "success" else (-205, -90))
        axis.xaxis.set_major_formatter(EngFormatter(sep=""))
        axis.spines[["top", "right"]].set_visible(False)
    labels = {method: method + " (sees rewards)" * (method == "DQN") for method in _COLOURS}
    key.legend([handles[method] for method in labels], labels.values(), loc="center", frameon=False)
    key.set_axis_off()
    return figure
