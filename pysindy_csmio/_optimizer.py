"""The estimator that PySINDy and scikit-learn see."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, Self
from weakref import WeakKeyDictionary, ref

import numpy as np
from numpy.typing import ArrayLike
from pysindy.optimizers import BaseOptimizer
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from ._common import CSMIOWarning, Progress
from ._formulas import TextInUse, is_pde_in_use, text_in_use
from ._inputs import Constraints, check_inputs
from ._refine import refine
from ._regression import regress, with_pde_doubts
from ._report import (
    Fit,
    FittedConstant,
    Reporting,
    from_plain,
    to_plain,
    warning_message,
    with_verdicts,
)
from ._structure import read_structure

_OWNERS: WeakKeyDictionary[Any, Callable[[], Any]] = WeakKeyDictionary()


def _unfitted_constants(text: TextInUse, coef: np.ndarray) -> Iterator[FittedConstant]:
    """Those of the chosen columns."""
    chosen = np.flatnonzero(coef.any(axis=0)).tolist() if len(text.names) == coef.shape[1] else []
    starts = {j: getattr(text.names[j], "unknowns", {}) for j in chosen}
    for name, start in dict(item for own in starts.values() for item in own.items()).items():
        columns = tuple(j for j in chosen if name in starts[j])
        yield FittedConstant(name, start, np.inf, "it was left at its start", columns)


class CSMIOOptimizer(Reporting, BaseOptimizer):
    """Find the terms of each equation by exact best-subset selection.

    For each target, minimises `n ln RSS` plus a price for every term, over subsets of the
    screened columns, and fits the chosen terms by least squares. Where the residual is
    correlated from row to row, RSS is weighted by frequency and `n` is reduced to match.
    Where the targets were differenced from the states, that answer is the start of a fit to the
    states themselves.

    Parameters
    ----------
    n_terms : int, sequence of int or None, default None
        The exact number of terms, for all targets or for each. None chooses it from the data.
    max_terms : int, default 15
        The most terms that may be chosen. A fit that ends on it warns.
    selection : {"evidence", "cv"}
        Choose the size by the score above, or by cross-validation over size and ridge weight.
    alpha : float, sequence of float or None
        Ridge weight in the search, on columns and target scaled to unit mean square. None is 0
        under "evidence", and the paper's grid under "cv". The final fit has no ridge.
    cv : int or scikit-learn splitter, default 5
        Folds for `selection="cv"`. A count means consecutive blocks of rows.
    n_alphas : int, default 50
        The length of the paper's grid.
    term_costs : "auto", None or array
        Each column's extra price, in units of the score. "auto" prefers low degree.
    noise : {"auto", "white", "correlated"}
        Whether residuals are independent between rows.
    max_candidates : int, default 100
        With more columns than this, an L1 screen chooses the candidates.
    screening_alpha : float, default 1e-6
        The L1 weight of that screen, on standardised data.
    rescreen : bool, default True
        Screen again on the residuals until the model stays the same.
    constraints : Constraints or None
    solver : {"auto", "native", "cplex"}
        "auto" is native, with CPLEX for equations under general linear constraints.
    time_limit : float or None, default 600
        Seconds for one search.
    mip_gap : float, default 0
        A search may end once its objective is proven within this share of the optimum.
    max_nodes : "auto", number or None
        The work allowed in one native search. Unlike a time limit, it gives the same result
        on any machine. A billion nodes take about a second.
    n_jobs : int or None
        Equations searched at once, through joblib.
    verbose : bool, default False
        Show a progress bar.
    refine : "auto", True or False
        End with the trajectory fit. "auto" does where the rows prove that the targets are finite
        differences of the states; True raises where they do not.

    Attributes
    ----------
    coef_, ind_ : arrays of shape (n_targets, n_columns)
        The coefficients, and which of them are not zero.
    results_ : list of EquationResult
        Per target: terms, verdict, candidates, the best model of each size, status and gap.
    refined_ : bool
        Whether the answer is the trajectory fit's.
    noise_ : list of str
        Per target, "white" or "correlated".
    standard_errors_, inclusion_probabilities_ : arrays of shape (n_targets, n_columns)
    Theta_ : array
        The library that was passed in, not a copy. It is left out of pickles.
    """

    # Pickles name the class by this, so private modules stay free to move.
    __module__ = "pysindy_csmio"

    # PySINDy reads these of every optimizer. They are not settings here.
    max_iter = 1
    iters = 0
    initial_guess = None
    normalize_columns = False
    copy_X = False
    unbias = False
    fit_intercept = False
    positive = False

    def __init__(
        self,
        n_terms: int | Sequence[int | None] | np.ndarray | None = None,
        *,
        max_terms: int = 15,
        selection: Literal["evidence", "cv"] = "evidence",
        alpha: ArrayLike | None = None,
        cv: Any = 5,
        n_alphas: int = 50,
        term_costs: ArrayLike | None = "auto",
        noise: Literal["auto", "white", "correlated"] = "auto",
        max_candidates: int = 100,
        screening_alpha: float = 1e-6,
        rescreen: bool = True,
        constraints: Constraints | None = None,
        solver: Literal["auto", "native", "cplex"] = "auto",
        time_limit: float | None = 600,
        mip_gap: float = 0,
        max_nodes: float | Literal["auto"] | None = "auto",
        n_jobs: int | None = None,
        verbose: bool = False,
        refine: bool | Literal["auto"] = "auto",
    ) -> None:
        self.n_terms = n_terms
        self.max_terms = max_terms
        self.selection = selection
        self.alpha = alpha
        self.cv = cv
        self.n_alphas = n_alphas
        self.term_costs = term_costs
        self.noise = noise
        self.max_candidates = max_candidates
        self.screening_alpha = screening_alpha
        self.rescreen = rescreen
        self.constraints = constraints
        self.solver = solver
        self.time_limit = time_limit
        self.mip_gap = mip_gap
        self.max_nodes = max_nodes
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.refine = refine

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """Algorithm 1 of Shi, Ma, Tran and Zhang: one screen, no prior, cross-validation.

        The paper's tables were made with the sizes given: `paper(n_terms=..., alpha=0)`.
        """
        settings: dict[str, Any] = {
            "selection": "cv",
            "max_terms": 5,
            "term_costs": None,
            "noise": "white",
            "rescreen": False,
            "refine": False,
        }
        return cls(**settings | overrides)

    def fit(self, x_: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the library `x_` (rows by columns) to the targets `y`.

        Rows that are all NaN in either, or have zero weight, are left out. The inputs are not
        changed, and if the fit fails, neither is the optimizer.
        """
        self._reduce(x_, y, sample_weight)
        return self

    def _reduce(self, x: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> None:
        inputs = check_inputs(x, y, sample_weight, self.get_params(deep=False))
        text, structure = text_in_use(), read_structure(inputs)
        with Progress(self.verbose) as progress:
            fit = refine(inputs, structure, regress(inputs, structure, progress), progress)
        library = inputs.data.library
        fit = replace(fit, constants=tuple(_unfitted_constants(text, fit.coef)))
        if inputs.settings.selection != "cv":  # The score did not choose, so it cannot judge.
            fit = with_verdicts(fit, structure.products, inputs.constraints)
            fit = with_pde_doubts(fit) if is_pde_in_use() else fit
        names, states = (getattr(own, "columns", None) for own in (x, y))
        self._take(fit, library, library if names is None else x, names, states, text.remarks)
        self._target_is_vector = np.asarray(y).ndim == 1

    def _take(
        self,
        fit: Fit,
        library: np.ndarray,
        given: Any,
        names: Any,
        states: Any,
        remarks: Sequence[str] = (),
        stacklevel: int = 4,
        owner: Any = None,
    ) -> None:
        # Either of these may raise, so they come before the first change to the optimizer.
        if message := warning_message(
            fit := replace(fit, remarks=(*remarks, *fit.remarks)), names, states
        ):
            warnings.warn(message, CSMIOWarning, stacklevel=stacklevel)
        before = vars(self).copy()
        validate_data(self, given, skip_check_array=True)
        # The model that was last fitted with this optimizer keeps its results.
        earlier = _OWNERS.pop(self, lambda: None)()
        if earlier is not None and earlier is not owner and earlier.optimizer is self:
            earlier.optimizer = object.__new__(type(self))
            vars(earlier.optimizer).update(before)
        if owner is not None:
            _OWNERS[self] = ref(owner)
        self._fitted, self._competitors, self._target_is_vector = fit, {}, False
        self.coef_ = fit.coef.copy()
        self.ind_ = self.coef_ != 0
        self.intercept_ = 0.0
        self.history_ = [self.coef_]
        self.Theta_ = library

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The targets for the library rows `X`; a vector if the fit was to a vector."""
        predicted = super().predict(X)
        return predicted[:, 0] if self._target_is_vector else predicted

    def set_params(self, **params: Any) -> Self:
        # PySINDy's version returns None, which breaks scikit-learn's searches.
        return BaseEstimator.set_params(self, **params)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = False
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = {k: v for k, v in vars(self).items() if k not in ("Theta_", "_competitors")}
        if "_fitted" in state:
            is_vector = state.pop("_target_is_vector")
            state["_fitted"] = to_plain(self._fitted) | {"target_is_vector": is_vector}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Parameters added since the pickle was made take their defaults.
        # One that was made by `paper()` is still the paper's method.
        CSMIOOptimizer.__init__(self, refine=False if state.get("selection") == "cv" else "auto")
        self.__dict__.update(state)
        if "_fitted" in state:
            plain = dict(state["_fitted"])
            self._target_is_vector = plain.pop("target_is_vector")
            self._fitted, self._competitors = from_plain(plain, self.max_terms), {}
