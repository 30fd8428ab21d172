"""What a fit keeps of the comparison that chose its model, and that comparison in words."""

from typing import TypedDict

from .levels import one_in

_APART = 2  # standard errors of the difference in score, from which two models are told apart
_FAR_APART = 2  # the factor between two models' answers, from which a tie is a warning


class Contender(TypedDict):
    """One model of a comparison."""

    name: str  # as an option, such as "gaussian-copula"
    title: str
    params: dict[str, float]  # at the comparison's own level
    loss: float  # its held-out log loss, less that of the chosen one
    loss_stderr: float
    over_observed: float  # its chance of joint exceedance at the highest level, over the record's
    rare_chance: float  # the same chance at the rare level, beyond the record


class Comparison(TypedDict):
    """Models that were fitted at one level, and judged at higher ones. The chosen one is first."""

    fitted_at: float  # all these levels are on the unit Pareto scale
    judged_at: list[float]
    rare_level: float
    folds: int
    models: list[Contender]
    left_out: list[str]  # a phrase for each model that could not take part


def _close_rivals(comparison: Comparison) -> list[Contender]:
    others = comparison["models"][1:]
    return [model for model in others if model["loss"] <= _APART * model["loss_stderr"]]


def _over_best(comparison: Comparison, model: Contender) -> float:
    return max(model["rare_chance"], 1e-300) / max(comparison["models"][0]["rare_chance"], 1e-300)


def _about_rivals(comparison: Comparison, rivals: list[Contender]) -> str:
    names = " or ".join(rival["name"] for rival in rivals)
    factors = " and ".join(f"{_over_best(comparison, rival):.2g}" for rival in rivals)
    return (
        f"The record cannot tell {comparison['models'][0]['name']} from {names}, which would make "
        f"joint exceedances of the {one_in(comparison['rare_level'])} level {factors} times as "
        "likely."
    )


def reason(comparison: Comparison) -> str:
    """Says why the first model was chosen, and how sure that is."""
    merit = "best predicts"
    if any(model["loss"] < 0 for model in comparison["models"]):
        merit = "errs on the safe side, and is close to the best in predicting"
    words = (
        f"{comparison['models'][0]['name']}, chosen because it {merit} joint exceedances of "
        f"the {one_in(comparison['judged_at'])} levels in {comparison['folds']} held-out parts of "
        f"the record, from fits at the {one_in(comparison['fitted_at'])} level."
    )
    rivals = _close_rivals(comparison)
    if rivals:
        words += " " + _about_rivals(comparison, rivals)
    return " ".join([words, *comparison["left_out"]])


def about_comparison(comparison: Comparison | None) -> list[str]:
    """Warns where a model that the record cannot rule out gives a very different answer."""
    if comparison is None:
        return []
    far = [
        rival
        for rival in _close_rivals(comparison)
        if not 1 / _FAR_APART < _over_best(comparison, rival) < _FAR_APART
    ]
    return [f"{_about_rivals(comparison, far)} Fit each, and compare your answers."] if far else []


def table(comparison: Comparison) -> list[list[str]]:
    """Gives a row of headings, and then one for each model."""
    rows = [
        [
            "model",
            "held-out loss",
            f"trial / observed at {comparison['judged_at'][-1]:,.0f}",
            f"joint chance at {comparison['rare_level']:,.0f}",
        ]
    ]
    for place, model in enumerate(comparison["models"]):
        loss = f"{model['loss']:+.4f} +- {model['loss_stderr']:.4f}" if place else "chosen"
        rows.append(
            [model["name"], loss, f"{model['over_observed']:.2f}", f"{model['rare_chance']:.2g}"]
        )
    return rows
