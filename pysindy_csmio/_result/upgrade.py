"""What earlier releases stored, in today's layout."""

from copy import deepcopy
from typing import Any

import numpy as np

from .._libraries import FormulaLibrary, given_text, read_fitted_library
from .._search import LinearConstraints
from .findings import Severity
from .posterior import Posterior
from .result import FieldResult, FittedField, FittedRecord, ModelResult, Result, TrajectoryResult

Plain = dict[str, Any]


def _equation_from_format_1(old: Plain, max_terms: int) -> Plain:
    new, size = dict(old), old["size"]
    new["score"] = {key: new.pop(key) for key in ("problem", "worth", "base_price", "size_prices")}
    new["by_size"] = {
        len(model["support"]): {
            "support": tuple(model["support"]),
            "behind": model["score"],
            **{key: model[key] for key in ("cv_error", "status", "gap")},
        }
        for model in new.pop("models")
    }
    new["leftover"] = "structure" if new.pop("approximate") else "unknown"
    largest = size if old["size_given"] or old["at_max_terms"] else max(max_terms, *new["by_size"])
    return new | {"rival_sizes": (size if old["size_given"] else 0, largest + 1)}


def _from_format_1(old: Plain, max_terms: int) -> Plain:
    link = old["link"] and {
        "targets": old["link"]["targets"],
        "weights": old["link"]["weights"],
        "discounts": [1.0] * len(old["link"]["targets"]),
        "linear": {key: old["link"][key] for key in LinearConstraints._fields},
    }
    equations = [_equation_from_format_1(equation, max_terms) for equation in old["equations"]]
    return old | {"equations": equations, "link": link}


def result_of_formats_1_to_4(fit: Plain, version: int, max_terms: int) -> Plain:
    """Those held a `Fit` with the verdicts inside, and doubts as bare sentences.

    Formats 2 and 3 only lack fields, which take their defaults.
    """
    if version == 1:
        fit = _from_format_1(fit, max_terms)
    equations = [dict(equation) for equation in fit["equations"]]
    verdicts = [equation.pop("verdict", "unchecked") for equation in equations]
    for equation in equations:
        if equation["leftover"] == "solver error":  # One of the sentences tells of it.
            equation["leftover"] = "noise"
    doubts = [{"severity": Severity.CAUTION, "words": words} for words in fit.pop("remarks", ())]
    return {"fit": fit | {"equations": equations, "doubts": doubts}, "verdicts": verdicts}


def _records(state: Plain) -> tuple[FittedRecord, ...]:
    """Versions 0.2 and 0.3 lack some of what is drawn."""
    records = []
    for k, (t, x) in enumerate(zip(state["times_"], state["measurements_"], strict=True)):
        u = state["inputs_"][k] if "inputs_" in state else np.empty((len(t), 0))
        path = (state.get("_output_paths") or state["states_"])[k][:, : x.shape[1]]
        censored, deviations = (
            np.zeros(x.shape, dtype=bool),
            state["noise_levels_"] + 0 * t[:, None],
        )
        if "_censored" in state:
            censored, deviations = state["_censored"][k], state["_deviations"][k]
        fine = state.get("_fine_paths", {}).get(k, (t - t[0], path))
        drawn = path, state["outliers_"][k], censored, deviations, *fine
        records.append(FittedRecord(t, x, u, state["states_"][k], *drawn))
    return tuple(records)


def model_result_of_formats_2_to_4(state: Plain, shown: Result) -> ModelResult:
    """From the loose attributes of a model, and what its optimizer showed."""
    names, levels = tuple(state["feature_names"]), state["noise_levels_"]
    library = state.get("_library") or deepcopy(state["feature_library"])
    table = read_fitted_library(library, len(names), reads_space=True)
    order: Any = state.get("_orders") or shown.fit.orders or state.get("_order", state["order"])
    orders = tuple(np.tile(order, 1 if np.ndim(order) else len(levels)).tolist())
    common: Plain = {"table": table, "variables": names, "orders": orders, "noise_levels": levels}
    common |= {"fit": shown.fit, "verdicts": shown.verdicts}
    if "_space" in state:
        records = map(FittedField, state["times_"], state["measurements_"], state["states_"])
        return FieldResult(**common, records=tuple(records), axes=tuple(state["_space"]))
    state_labels, input_labels = state.get("_columns", (None, None))
    if (outputs := state.get("_outputs")) is not None:
        outputs = given_text(FormulaLibrary([*outputs.formulas.values()], names, outputs.constants))
    return TrajectoryResult(
        **common,
        state_labels=tuple(state_labels or ()),
        input_labels=tuple(input_labels or ()),
        records=_records(state),
        outputs=outputs,
        constant_names=tuple(state.get("_constant_names", table.constants)),
        posterior=Posterior(**state["_posterior"]) if state.get("_posterior") else None,
        domain=state.get("_domain", np.empty((2, 0))),
    )
