"""The estimator that PySINDy and scikit-learn see."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pysindy.optimizers import BaseOptimizer
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._common import Progress
from .._inputs import Constraints, check_inputs
from .._refine import refine
from .._regression import regress, with_pde_doubts
from .._result import (
    EquationResult,
    Fit,
    Result,
    Rival,
    equation_result,
    load_result,
    result_of,
    store_result,
    verdicts_of,
    with_close_rivals,
)
from .._structure import read_structure
from .caller import callers_library, with_text_doubts
from .views import ResultViews


class CSMIOOptimizer(ResultViews, BaseOptimizer):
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
    verdicts_ : list of str
        Per target, "adequate", "ambiguous", "approximate" or "unchecked".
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

    _result: Result | None = None
    _target_is_vector = False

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
        caller, structure = callers_library(), read_structure(inputs)
        with Progress(self.verbose) as progress:
            start = regress(inputs, structure, progress)
            fit = refine(inputs, structure, start, progress, caller.n_inputs)
        fit, is_judged = with_text_doubts(fit, caller), inputs.settings.selection != "cv"
        if is_judged:
            fit = with_close_rivals(fit, structure.products, inputs.constraints)
            fit = with_pde_doubts(fit) if caller.outline.is_pde else fit
        result = Result(fit=fit, verdicts=verdicts_of(fit, is_judged))
        terms, states = getattr(x, "columns", None), getattr(y, "columns", None)
        # Either of these may raise, so they come before the first change to the optimizer.
        result.warn(terms, states, stacklevel=3)
        validate_data(self, inputs.data.library if terms is None else x, skip_check_array=True)
        self.__csmio_result__, self.Theta_ = result, inputs.data.library
        self._target_is_vector = np.asarray(y).ndim == 1

    @property
    def __csmio_result__(self) -> Result | None:
        """Its own, or that of the model that it last served. Its attributes are views of it."""
        return self._result

    @__csmio_result__.setter
    def __csmio_result__(self, result: Result) -> None:
        self._result, self._target_is_vector = result, False
        self.coef_ = result.fit.coef.copy()
        self.ind_, self.intercept_, self.history_ = self.coef_ != 0, 0.0, [self.coef_]
        self.n_features_in_ = self.coef_.shape[1]

    @property
    def _fitted(self) -> Fit:
        return result_of(self).fit

    @property
    def results_(self) -> list[EquationResult]:
        return [equation_result(result_of(self), t) for t in range(len(self._fitted.coef))]

    @property
    def refined_(self) -> bool:
        return self._fitted.refined

    @property
    def noise_(self) -> list[str]:
        return [equation.noise for equation in self._fitted.equations]

    def rivals(self, equation: int, count: int = 3) -> list[Rival]:
        """The models of one equation that come closest to the chosen one, nearest first."""
        n_targets = len(self._fitted.coef)
        if not -n_targets <= equation < n_targets:
            raise IndexError(f"equation must be below {n_targets}, got {equation}.")
        return result_of(self).rivals(equation % n_targets)[:count]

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
        state = {k: v for k, v in vars(self).items() if k not in ("Theta_", "_result")}
        return state if self._result is None else state | {"_fitted": store_result(self._result)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Parameters added since the pickle was made take their defaults.
        # One that was made by `paper()` is still the paper's method.
        CSMIOOptimizer.__init__(self, refine=False if state.get("selection") == "cv" else "auto")
        self.__dict__.update(state)
        if stored := dict(self.__dict__.pop("_fitted", {})):
            self._target_is_vector = stored.pop("target_is_vector", self._target_is_vector)
            self._result = load_result(Result, stored, self.max_terms)
