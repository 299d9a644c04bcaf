"""Whether a run has finished exploring, judged without ground truth, and how to explore more."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from vox_lib.models.interface import Attrs, ModelSummary, Row, part
from vox_lib.models.stored import model_of
from vox_lib.project import ram

# A run is unfinished if some policy meets an unconfirmed pair or a new start with this chance. It
# is the conventional 5%: lower would call more runs unfinished over states that are seldom reached.
_NOTICEABLE = 0.05
_FEW_EPISODES = 1000  # A layer. Under this, `auto` plays more wherever they are needed.
GROWTH = 4  # Times a budget that fell short. That halves the errors, which twice would hardly show.
TRY, TRY_EXTENDING = "Try: vox set", "Try: vox extend"


class Remedy(NamedTuple):
    advice: str
    changes: dict[str, Any]  # The settings that carry it out.
    total: int = 0  # Or the steps to extend the run to.

    def __str__(self) -> str:
        if self.total:
            return f"{self.advice} {TRY_EXTENDING} {self.total}"
        words = " ".join(f"{key}={value}" for key, value in self.changes.items())
        return f"{self.advice} {TRY} {words}" if words else self.advice


@dataclass(frozen=True)
class Exploration:
    learning: list[Attrs]  # The attributes of every layer's files in order, and of the policy's.
    rows: list[Row]
    lost: Row | None
    stride: int

    @cached_property
    def _standing(self) -> list[Attrs]:
        """Less those that an extension has superseded. Each has its layer, and not its group."""
        layers = {0: 0} | {row["group"]: row["layer"] for row in self.rows if not row["superseded"]}
        return [a | {"layer": layers[a["layer"]]} for a in self.learning if a["layer"] in layers]

    def of_kind(self, kind: str) -> list[Attrs]:
        return [attrs for attrs in self._standing if attrs["kind"] == kind]

    @cached_property
    def summary(self) -> ModelSummary:
        learned = self.of_kind("features")
        return part(model_of(learned[-1]), "summary").summarise(learned, self.stride)

    @property
    def pools_layers(self) -> bool:
        return part(model_of(self.of_kind("features")[-1]), "summary").POOLS_LAYERS

    @property
    def states(self) -> int:
        return sum(attrs["cells"] for attrs in self.summary.judged)

    @property
    def episodes(self) -> int:
        return sum(attrs.get("episodes", 0) for attrs in self.learning)

    @property
    def dropped(self) -> int:
        return sum(attrs.get("dropped", 0) for attrs in self.learning)

    @property
    def steps(self) -> int:
        return sum(attrs.get("steps", 0) for attrs in self.learning)

    @property
    def finished(self) -> bool:
        return not (self._open or self.cut or self.lost or self._a_share_ran_out)

    @property
    def cut(self) -> Attrs | None:
        """The stage at which the cap ran out, if it was spent in layer order."""
        return next((a for a in self._standing if a.get("cut") and not a.get("shared")), None)

    @property
    def out_of_memory(self) -> Attrs | None:
        return next(filter(ram.ran_out, self._standing), None)

    @property
    def is_endless(self) -> bool:
        """Whether it played what the cap allowed, in a task that no cap would finish."""
        plays_to_the_cap = self._episodes == "auto"
        return self._a_share_ran_out or (self.summary.generalises and plays_to_the_cap)

    @property
    def untried(self) -> int:
        return sum(attrs["untried"] for attrs in self._open or self.summary.judged)

    def what_is_left(self) -> list[str]:
        layers = self._open or self.summary.judged
        lines = []
        if self.cut and not self.out_of_memory:
            lines.append(f"The step cap ran out at layer {self.cut['layer']}.")
        thin = sum(attrs["unconfirmed"] for attrs in layers)
        where = self.summary.where.format(layer=layers[0]["layer"])
        if self.untried + thin:
            lines.append(
                f"Still untried: {self.untried:,} pairs of a state and an action {where}, and "
                f"{thin:,} more have too few tries to tell where they lead."
            )
        else:
            lines.append("No known state has an untried action, but more states may be found.")
        if self.lost and not self.cut:
            lines.append(f"Layer {self.lost['layer']} looks lost: {self.lost['sign']}.")
        return lines

    @property
    def remedy(self) -> Remedy:
        explored = sum(
            attrs.get("steps", 0) for attrs in self.learning if attrs["kind"] != "policy"
        )
        extending = Remedy(
            f"Extend the run, which keeps its {explored:,} steps.", {}, max(GROWTH * explored, 1000)
        )
        most = max(attrs["episodes"] for attrs in self.of_kind("transitions"))
        more_episodes: dict[str, Any] = {"collect.episodes": GROWTH * most}
        if self._episodes != "auto" and self._episodes < _FEW_EPISODES:
            more_episodes = {"collect.episodes": "auto"}
        if full := self.out_of_memory:
            return Remedy(ram.stop_notice(full["memory"], full["layer"]), {})
        if self.cut:
            return extending
        if self.of_kind("spanner")[-1]["settings"]["explorer"] == "uniform":
            return Remedy("Uniform play does not seek out what is untried.", {"explorer": "vox"})
        if self.lost:
            return Remedy(self.lost["advice"], more_episodes)
        if self.is_endless:
            return extending
        if self._episodes == "auto":
            return Remedy(f"Raise collect.episodes to a number above {most:,}.", more_episodes)
        return Remedy(f"Play more than {self._episodes:,} episodes a layer.", more_episodes)

    @property
    def _episodes(self) -> Any:
        return self.of_kind("transitions")[0]["settings"]["collect"]["episodes"]

    @property
    def _open(self) -> list[Attrs]:
        return [attrs for attrs in self.summary.judged if attrs["unexplored"] >= _NOTICEABLE]

    @property
    def _a_share_ran_out(self) -> bool:
        return any(a.get("cut") and a.get("shared") for a in self.of_kind("transitions"))
