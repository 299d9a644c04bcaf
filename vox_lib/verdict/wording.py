"""A warning as data, and the words that several share."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PlanWarning:
    code: str
    evidence: str
    history: int = 0  # For `hidden_state`: the earlier steps that would show it.
    pairs: int = 0  # For `noisy_rewards` in a table: those that chance makes hard to choose among.


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}"


def needs_history(steps: int, what: str, share: float) -> PlanWarning:
    past = "the step before" if steps == 1 else f"the last {steps} steps"
    return PlanWarning(
        "hidden_state",
        f"The policy does not see all that matters. On held-out episodes, knowing {past} "
        f"removes {share:.0%} of the error in predicting {what}.",
        steps,
    )
