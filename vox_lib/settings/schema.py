"""Every setting, with its default, its range and its one-line description."""

from pathlib import PurePosixPath
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from vox_lib.settings import values

MAX_HORIZON = 100_000
MAX_GROUPS = 999  # DVC's time is quadratic in its stages.
MAX_EPISODES = 10_000_000
MAX_LOOKAHEAD = 100_000
MAX_STEPS = 10**15
AUTO_MAX_STEPS = 2_000_000
MAX_DIM = 2048
MAX_HISTORY = 32
MAX_ACTIONS = 4096
MAX_OBSERVATION_SIZE = 1_000_000
DEFAULT_BINS = 5
_NETWORK_EPISODES, _NETWORK_STEPS = 2000, 200_000  # At most, under `collect.max_steps: auto`.
# Under `collect.stride: auto`: the longest horizon that gets a group for each layer, and the groups
# of a longer one. Each costs four stage starts and five files.
_LONGEST_UNGROUPED, _AUTO_GROUPS = 100, 25


Count = Annotated[int, BeforeValidator(values.as_number)]
Real = Annotated[float, BeforeValidator(values.as_number)]
EpisodeCount = Annotated[Count, Field(ge=1, le=MAX_EPISODES)]
Arguments = Annotated[dict[str, Any], BeforeValidator(values.arguments)]
AutoOrCount = int | Literal["auto"]
AutoOrReal = float | Literal["auto"]
Choice = BeforeValidator(values.lower)
RegressionKind = Annotated[Literal["linear", "class"], Choice]
PlanMethod = Annotated[Literal["fqi", "psdp"], Choice]
EXPLORERS = ("vox", "spanrl", "design", "elliptic", "uniform")


def network_steps(max_steps: AutoOrCount, horizon: int) -> int:
    """Those that the network plays in all. No count of tries says when it has seen enough."""
    return min(_NETWORK_EPISODES * horizon, _NETWORK_STEPS) if max_steps == "auto" else max_steps


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True
    )


class Wrapper(Section):
    id: str
    kwargs: Arguments = {}

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"id": value} if isinstance(value, str) else value


class Env(Section):
    id: str = Field("vox/Lock-v0", description="a Gymnasium id, module:Id or module:Class")
    kwargs: Arguments = Field({}, description="passed to the environment as they are")
    reset_options: Arguments = Field({}, description="passed to every reset, unless empty")
    wrappers: Annotated[list[Wrapper], BeforeValidator(lambda value: value or [])] = Field(
        [], description="import paths, or {id: path, kwargs: {...}}; innermost first"
    )
    files: Annotated[list[str], BeforeValidator(values.paths)] = Field(
        [], description="files or folders that the environment reads"
    )
    instances: Annotated[AutoOrCount, values.auto_or_count(1, 10**6)] = Field(
        "auto", description="the most instances alive in one process"
    )
    action_bins: Annotated[AutoOrCount, values.auto_or_count(2, MAX_ACTIONS)] = Field(
        DEFAULT_BINS, description="values per number of a Box action; auto plays it as it is"
    )

    @property
    def files_inside(self) -> list[str]:
        """Those that travel with the project."""
        paths = {name: PurePosixPath(name) for name in self.files}
        return [name for name, p in paths.items() if not p.is_absolute() and ".." not in p.parts]


class CollectSettings(Section):
    episodes: Annotated[AutoOrCount, values.auto_or_count(1, MAX_EPISODES)] = Field(
        1000, description="episodes per layer; auto plays until little is left to learn"
    )
    max_steps: Annotated[AutoOrCount, values.auto_or_count(1, MAX_STEPS)] = Field(
        "auto", description="the most steps that the whole run plays for learning"
    )
    extend_to: Annotated[list[int], values.rising_totals(MAX_STEPS)] = Field(
        [], description="rising totals of steps that the run goes on to; `vox extend` adds one"
    )
    lookahead: Annotated[AutoOrCount, values.auto_or_count(0, MAX_LOOKAHEAD)] = Field(
        "auto", description="steps that an episode may go on after its layer's own"
    )
    stride: Annotated[AutoOrCount, values.auto_or_count(1, MAX_HORIZON)] = Field(
        1, description="steps per group of four stages; auto makes about 25 past H=100"
    )
    balance: bool = Field(True, description="try each action equally often in like observations")
    datasets: Annotated[list[str], BeforeValidator(values.names)] = Field(
        [], description="earlier runs' folders, or Minari datasets by folder or id"
    )

    @property
    def cap(self) -> int | None:
        if self.max_steps != "auto":
            return self.max_steps
        return AUTO_MAX_STEPS if self.episodes == "auto" else None


class FeatureSettings(Section):
    model: Annotated[Literal["auto", "layerwise", "tabular", "network"], Choice] = Field(
        "auto", description="layerwise, tabular, network, or auto to pick from the data"
    )
    history: Annotated[AutoOrCount, values.auto_or_count(0, MAX_HISTORY)] = Field(
        0, description="earlier steps that a policy may see; auto is 0 unless more helps"
    )
    dim: Annotated[AutoOrCount, values.auto_or_count(1, MAX_DIM)] = Field(
        "auto", description="d: an integer, or auto to choose it per layer"
    )
    kind: Annotated[str, values.name_or_path("auto", "tabular", "mlp", "conv")] = Field(
        "auto", description="the feature class: auto, tabular, mlp, conv, or module:name"
    )
    output: Annotated[Literal["auto", "simplex", "signed"], Choice] = Field(
        "auto", description="the features' range: auto, simplex or signed"
    )
    steps: Count = Field(1200, ge=1, le=1_000_000, description="most gradient steps per fit")
    width: Annotated[AutoOrCount, values.auto_or_count(1, 8192)] = Field(
        "auto", description="units in each of the network's hidden layers"
    )
    learning_rate: Annotated[AutoOrReal, values.auto_or_real(0, 1)] = Field(
        "auto", description="the network's learning rate"
    )
    batch: Annotated[AutoOrCount, values.auto_or_count(1, 65_536)] = Field(
        "auto", description="steps in each of the network's gradient steps"
    )
    updates: Annotated[AutoOrReal, values.auto_or_real(0, 1000)] = Field(
        "auto", description="the network's gradient steps for each step played"
    )


class RepLearnSettings(Section):
    warm_start: bool = Field(True, description="start from a spectral map, not an arbitrary one")
    borrow: bool = Field(True, description="pool the layers' rows where dynamics repeat")
    iterations: Count = Field(
        3, ge=1, le=1000, description="most searches per layer; at 1, RepLearn trains nothing"
    )
    search_steps: Count = Field(
        30, ge=1, le=1_000_000, description="tens of gradient steps to find each discriminator"
    )
    tolerance: Real = Field(0.05, ge=0, description="stop at a gap of 16 d t tolerance / episodes")


class SpannerSettings(Section):
    lin_opt: PlanMethod = Field(
        "fqi", description="LinOpt: fqi (stored data) or psdp (new episodes)"
    )
    lin_est: Annotated[Literal["offline", "estvec"], Choice] = Field(
        "offline", description="LinEst: offline (stored data) or estvec (new episodes)"
    )
    regression: RegressionKind = Field(
        "linear", description="PSDP fits: linear in the learned features, or the whole class"
    )
    psdp_episodes: EpisodeCount = Field(500, description="episodes per PSDP regression")
    estvec_episodes: EpisodeCount = Field(500, description="episodes per EstVec call")
    c: Real = Field(2.0, gt=1, description="C: the spanner's coefficient bound; the design's slack")
    epsilon: Real = Field(0.001, gt=0, lt=1, description="RobustSpanner's tolerance")
    restart: bool = Field(False, description="after a swap, go back to the first column")
    top_up: bool = Field(True, description="add policies for states that the spanner reaches badly")
    ridge: Real = Field(0.001, gt=0, description="gamma, for the design and elliptic explorers")
    bonus: Real = Field(0.5, gt=0, description="the elliptic explorer stops at this bonus")


class CoverSettings(Section):
    latest: Real = Field(
        0.9, ge=0, le=1, description="share of the layer's own spanner; 0 is the paper's cover"
    )
    weights: Annotated[Literal["design", "uniform"], Choice] = Field(
        "design", description="policy weights: design (spread over next states) or uniform"
    )
    idle: Real = Field(
        0.25, gt=0, le=1, description="design weight of states where no action seems to matter"
    )


class PlanSettings(Section):
    method: PlanMethod = Field("fqi", description="fqi (stored data) or psdp (new episodes)")
    regression: RegressionKind = Field("linear", description="PSDP fits: linear or class")
    episodes: EpisodeCount = Field(1000, description="episodes per PSDP regression")
    steps: Count = Field(
        0, ge=0, le=MAX_STEPS, description="extra steps that fqi may play for its reward"
    )
    discount: Annotated[AutoOrReal, values.auto_or_real(0, 1)] = Field(
        "auto", description="the network planner's discount"
    )
    updates: Annotated[AutoOrCount, values.auto_or_count(1, 10**9)] = Field(
        "auto", description="the network planner's gradient steps"
    )


class EvaluateSettings(Section):
    floor: Real = Field(
        0.05, ge=0, le=1, description="alpha counts states that some policy reaches this often"
    )
    episodes: Count = Field(
        1000, ge=0, le=MAX_EPISODES, description="episodes per policy; 0 plays none"
    )


class RolloutSettings(Section):
    backend: Annotated[Literal["inline", "processes", "ray"], Choice] = Field(
        "inline", description="where episodes play: inline, processes or ray"
    )
    workers: Count = Field(0, ge=0, le=4096, description="local workers; 0 is one per core")
    address: Annotated[str, BeforeValidator(values.address)] = Field(
        "local", description="a Ray cluster's address, or local"
    )
    on_error: Annotated[Literal["stop", "drop"], Choice] = Field(
        "stop", description="when the environment raises: stop, or drop and count the episode"
    )


class Settings(Section):
    seed: Count = Field(0, ge=0, lt=2**63, description="the only source of randomness")
    horizon: Count = Field(8, ge=1, le=MAX_HORIZON, description="H: actions in an episode")
    explorer: Annotated[str, values.name_or_path(*EXPLORERS)] = Field(
        "vox", description=f"{', '.join(EXPLORERS)}, or module:name"
    )
    device: Annotated[Literal["auto", "cpu", "cuda"], Choice] = Field(
        "auto", description="where networks train: auto, cpu or cuda"
    )
    env: Env = Env()
    collect: CollectSettings = CollectSettings()
    features: FeatureSettings = FeatureSettings()
    replearn: RepLearnSettings = RepLearnSettings()
    spanner: SpannerSettings = SpannerSettings()
    cover: CoverSettings = CoverSettings()
    plan: PlanSettings = PlanSettings()
    evaluate: EvaluateSettings = EvaluateSettings()
    rollouts: RolloutSettings = RolloutSettings()

    @property
    def dense_because(self) -> str:
        """The setting that needs each layer's features as a dense table, if any does."""
        return self.layerwise_because or ("" if self.features.dim == "auto" else "features.dim")

    @property
    def layerwise_because(self) -> str:
        """The same, if it also keeps the data from picking the network."""
        features, spanner = self.features, self.spanner
        asked = {
            "explorer": self.explorer not in ("vox", "uniform"),
            "features.kind": features.kind not in ("auto", "tabular"),
            "features.output": features.output == "signed",
            "replearn.warm_start": not self.replearn.warm_start,
            "spanner.lin_opt": spanner.lin_opt != "fqi",
            "spanner.lin_est": spanner.lin_est != "offline",
        }
        return next((key for key, dense in asked.items() if dense), "")

    @property
    def forced_model(self) -> str:
        """The model that the settings ask for, or `auto`. Only a network has a history."""
        features = self.features
        has_history = features.history not in ("auto", 0)
        return "network" if has_history and features.model == "auto" else features.model

    @property
    def allows_network(self) -> bool:
        if self.forced_model != "auto":
            return self.forced_model == "network"
        is_one_hot = self.features.kind == "tabular"
        return self.replearn.borrow and not (self.layerwise_because or is_one_hot)

    @property
    def must_list_actions(self) -> bool:
        """Under `env.action_bins: auto`. Only the network plays actions that are not listed."""
        return self.env.action_bins == "auto" and not self.allows_network

    @property
    def stride(self) -> int:
        """`collect.stride`, as far as the settings tell. A run's description has the last word."""
        collect, model = self.collect, self.forced_model
        if collect.stride != "auto":
            return collect.stride
        is_layered = self.layerwise_because or not self.replearn.borrow
        if model == "layerwise" or (model == "auto" and is_layered) or collect.episodes != "auto":
            return 1
        return 1 if self.horizon <= _LONGEST_UNGROUPED else -(-self.horizon // _AUTO_GROUPS)

    @property
    def stride_is_open(self) -> bool:
        """Whether the data may yet call for a stride of 1."""
        return self.collect.stride == "auto" and self.stride > 1 and self.forced_model == "auto"

    @property
    def for_describing(self) -> dict[str, Any]:
        """What other stages' settings mean for `describe`."""
        is_dense = self.stride_is_open and bool(self.dense_because)
        return {
            "stride": self.stride,
            "open": self.stride_is_open,
            "dense": is_dense,
            "must_list": self.must_list_actions,
        }

    @property
    def across_stages(self) -> dict[str, Any]:
        """What other stages' settings can mean for `collect` and `learn`."""
        return {
            "steered": self.explorer != "uniform",
            "borrow": self.replearn.borrow,
            "sparse": not self.dense_because,
            "network": self.allows_network,
            "model": self.forced_model,
            "history": self.features.history,
            "horizon": self.horizon,
            "max_steps": self.collect.max_steps,
            "device": self.device,
            **self.features.model_dump(include={"width", "learning_rate", "batch", "updates"}),
        }
