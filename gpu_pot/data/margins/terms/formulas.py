"""Formulas such as "~ elev_m + s(lon, lat) + year", which formulaic parses and evaluates.

formulaic runs the Python in a formula. A saved fit must run no code, so a formula may hold only
arithmetic and the functions that are listed here.
"""

import ast
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .covariates import Columns
from .smooths import harmonics, spline

_FUNCTIONS = (
    *("s", "harmonics", "poly", "bs", "cr", "cc", "C", "I", "center", "scale"),
    *("log", "log10", "exp", "sqrt", "abs", "sin", "cos"),
)
_FROM_NUMPY = ("log", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "pi")
_CONSTANTS = {"pi": np.pi}
_ARITHMETIC = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.List, ast.Tuple),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.keyword, ast.Load),
)


class Factor(NamedTuple):
    """One of the things that a term multiplies together."""

    text: str
    variables: tuple[str, ...]
    parsed: Any  # as formulaic has it


def _first_line(error: Exception) -> str:
    return re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip().splitlines()[0]


def _is_from_numpy(node: ast.AST) -> bool:
    if not isinstance(node, ast.Attribute) or not isinstance(node.value, ast.Name):
        return False
    return node.value.id == "np" and node.attr in _FROM_NUMPY


def _names_in(node: ast.AST) -> list[str]:
    """Gives the variables in an expression, and refuses anything but arithmetic."""
    if _is_from_numpy(node):
        return []
    if isinstance(node, ast.Name):
        return [] if node.id in _CONSTANTS else [node.id]
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        is_listed = isinstance(node.func, ast.Name) and node.func.id in _FUNCTIONS
        is_allowed = is_listed or _is_from_numpy(node.func)
        children.remove(node.func)
    else:
        is_allowed = isinstance(node, _ARITHMETIC)
    if not is_allowed:
        raise ValueError(
            f"it cannot use {ast.unparse(node)}, but only arithmetic and {', '.join(_FUNCTIONS)}"
        )
    return [name for child in children for name in _names_in(child)]


def _variables(expression: str) -> tuple[str, ...]:
    # A name in backticks may hold anything, so a plain one stands in for it.
    quoted = {f"_{i}_": name for i, name in enumerate(re.findall("`(.*?)`", expression))}
    for stand_in, name in quoted.items():
        expression = expression.replace(f"`{name}`", stand_in)
    names = _names_in(ast.parse(expression, mode="eval"))
    if not names:
        raise ValueError(f"{expression} has no covariate")
    return tuple(dict.fromkeys(quoted.get(name, name) for name in names))


def _factor(parsed: Any) -> Factor:
    is_name = parsed.eval_method.value == "lookup"
    return Factor(parsed.expr, (parsed.expr,) if is_name else _variables(parsed.expr), parsed)


def terms_of(formula: object, parameter: str) -> list[list[Factor]]:
    """Gives the factors of each term. The intercept has none."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    if not isinstance(formula, str):
        raise ValueError(f"{parameter} must be a formula such as '~ elev_m', not {formula!r}")
    try:
        parsed = Formula(formula)
        if not isinstance(parsed, SimpleFormula) or not len(parsed):
            raise ValueError("it must have one side, as '~ elev_m + year' has")
        return [[_factor(each) for each in term.factors if each.expr != "1"] for term in parsed]
    except (FormulaicError, SyntaxError, ValueError) as error:
        raise ValueError(
            f"the {parameter}'s formula {formula!r} is not valid: {_first_line(error)}"
        ) from None


def variables_of(formulas: dict[str, str]) -> list[str]:
    """Gives the covariates that any of these formulas use. They go by their parameters."""
    terms = [term for name, formula in formulas.items() for term in terms_of(formula, name)]
    names = [name for term in terms for factor in term for name in factor.variables]
    return list(dict.fromkeys(names))


def _context() -> dict[str, Callable[..., object] | float]:
    from formulaic.transforms import stateful_transform

    plain = {name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos")}
    return {"s": stateful_transform(spline), "harmonics": harmonics, **plain, **_CONSTANTS}


def evaluate(factor: Factor, fitted: Columns, wanted: Columns) -> tuple[np.ndarray, list[str]]:
    """Gives a factor's columns at the wanted covariates, and their names.

    Knots, centres and categories come from the covariates to which the margins were fitted.
    """
    import pandas as pd
    from formulaic import Formula, model_matrix
    from formulaic.errors import DataMismatchWarning, FormulaicError
    from formulaic.parser.types import Term

    def table(columns: Columns) -> pd.DataFrame:
        return pd.DataFrame({name: columns[name] for name in factor.variables})

    context = _context()
    options = {"ensure_full_rank": False, "output": "numpy", "na_action": "ignore"}
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            formula = Formula([Term([factor.parsed])])
            matrix = model_matrix(formula, table(fitted), context=context, **options)
            if wanted is not fitted:
                matrix = matrix.model_spec.get_model_matrix(table(wanted), context=context)
        columns = np.asarray(matrix, dtype=float)
    except (FormulaicError, DataMismatchWarning, ValueError, TypeError) as error:
        raise ValueError(f"{factor.text} cannot be evaluated: {_first_line(error)}") from None
    if not np.isfinite(columns).all():
        raise ValueError(f"{factor.text} is not finite at some of the covariates")
    return columns, list(matrix.model_spec.column_names)
