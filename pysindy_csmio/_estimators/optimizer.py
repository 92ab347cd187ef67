"""The estimator that PySINDy and scikit-learn see."""

from __future__ import annotations  # Or `help` spells out what `ArrayLike` stands for.

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pysindy.optimizers import BaseOptimizer
from sklearn.base import BaseEstimator
from sklearn.model_selection import BaseCrossValidator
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

    Pass it to `ps.SINDy` as the optimizer. It needs no threshold. It finds the kind of noise, the
    number of terms and the terms themselves. It is a subclass of PySINDy's `BaseOptimizer`.

    A fit has up to two stages. The *regression* chooses columns of the library to explain each
    target, which is usually a derivative. The *trajectory fit* starts from that answer, and fits
    the measured states themselves. It is the more accurate of the two under noise.

    Parameters
    ----------
    n_terms : int or sequence of int, optional
        The exact number of terms, for all equations or for each. None lets the data choose, also
        within a list such as `[2, None, 2]`. This is the only parameter that is not keyword-only.
    max_terms : int, default 15
        The most terms that may be chosen for an equation. Half the number of rows is a limit too.
        A fit warns if it stops at the limit.
    selection : {"evidence", "cv"}, default "evidence"
        How the number of terms is chosen. "evidence" takes the model with the best score (see
        Notes). "cv" cross-validates a grid of sizes and ridge weights, on the rows as they are.
    alpha : float or sequence of float, optional
        The ridge weight in the search, or a grid of weights. It applies to columns and a target
        that are scaled to a mean square of one. The final coefficients have no ridge. None means 0
        under "evidence", and the grid of the published algorithm under "cv".
    cv : int, scikit-learn splitter or list of splits, default 5
        The folds for `selection="cv"`. A number gives that many blocks of consecutive rows. A
        splitter or a list counts your rows, including any that the fit leaves out.
    n_alphas : int, default 50
        The number of ridge weights in the grid of the published algorithm.
    term_costs : "auto", None or array-like, default "auto"
        An extra price for each column, in units of the score. A price of `2 ln k` makes a term `k`
        times less likely. "auto" prefers terms of low degree, and None prefers none. An array has
        the shape (n_columns,) or (n_targets, n_columns).
    noise : {"auto", "white", "correlated"}, default "auto"
        Whether the errors of the rows are independent ("white") or not. "auto" finds out.
        "correlated" cannot be combined with `selection="cv"`.
    max_candidates : int, default 100
        The most columns in one search. A wider library is first screened by a lasso.
        `FieldSINDy` applies this limit to its last, exact search. That search keeps the terms found
        so far. For a long law, it takes only as many columns as `max_nodes` can prove.
    screening_alpha : float, default 1e-6
        The lasso weight of the screen, as scikit-learn's `LassoLars` takes it. It applies to
        standardised data.
    rescreen : bool, default True
        Screen again on the residuals, until the models stop changing.
    constraints : Constraints, optional
        What you already know of the coefficients.
    solver : {"auto", "native", "cplex"}, default "auto"
        What runs the search. "auto" uses the built-in ("native") solver. It turns to CPLEX only for
        linear constraints that link coefficients.
    time_limit : float or None, default 600
        The limit in seconds, or None for no limit. A fit that reaches it warns, and gives its best
        model so far. The limit holds for each search of the regression. It holds for a trajectory
        fit or a fit to fields as a whole, including any regression before it. A first answer takes
        a few passes over the data, however short the limit. Compiling does not count.
    mip_gap : float, default 0
        A search may end once it is proven to be within this share of the optimum.
    max_nodes : "auto", float or None, default "auto"
        The work allowed in one native search, or None for no limit. Unlike a time limit, it gives
        the same result on any machine. A billion nodes take about a second. "auto" is 1e8 where the
        size is chosen by evidence, and 3e9 otherwise. Where CPLEX solves linked equations, it gets
        one of its own nodes for each 50,000 of these.
    n_jobs : int, optional
        The number of equations to search at once, through joblib. The answer does not depend on it.
    verbose : bool, default False
        Show a progress bar. On a terminal or in a notebook, a trajectory fit shows one anyway after
        20 seconds.
    refine : "auto" or bool, default "auto"
        Whether to end with the trajectory fit. "auto" does so where it can (see Notes). True raises
        `ValueError` where it cannot. False keeps to the regression, which is faster.

    Attributes
    ----------
    coef_ : ndarray of shape (n_targets, n_columns)
        The coefficients.
    ind_ : ndarray of bool of shape (n_targets, n_columns)
        Which coefficients are not zero.
    verdicts_ : list of str
        How far each equation can be trusted.
    standard_errors_ : ndarray of shape (n_targets, n_columns)
        The standard error of each coefficient.
    inclusion_probabilities_ : ndarray of shape (n_targets, n_columns)
        The probability that each term belongs in each equation.
    refined_ : bool
        Whether the answer comes from the trajectory fit.
    noise_ : list of str
        For each equation, whether the errors of its rows are "white" or "correlated".
    results_ : list of EquationResult
        The details of each equation's search.
    complexity : int
        The number of coefficients that are not zero.
    history_ : list of ndarray
        A list that holds `coef_` alone, for PySINDy.
    intercept_ : float
        Always zero. A constant term is a column of the library.
    Theta_ : ndarray of shape (n_rows, n_columns)
        The library that was passed to `fit`, and not a copy.

    See Also
    --------
    TrajectorySINDy : For uneven times, missing values and unknown constants.
    FieldSINDy : For partial differential equations.
    summary : The equations with their verdicts, errors and rivals.

    Notes
    -----
    **The score** of a model is `n ln RSS` plus a price for every term, and lower is better. `RSS`
    is the sum of the squared residuals of the `n` rows. If the residuals are correlated, `RSS` is
    weighted by frequency, and `n` is reduced to match. A difference of `d` in the score means odds
    of `exp(d / 2)` to one.

    **The trajectory fit** runs under `refine="auto"` if all of these hold:

    - Every target is a finite difference of a library column, at even steps. For a map, it is that
      column's next value.
    - Every column is a product of states, inputs, sines and cosines.
    - The problem is within the size limits of `TrajectorySINDy`.
    - Neither `selection="cv"` nor `noise="white"` is set.
    - With more than 10 states, the rows times the square of the variables are at most 1e8. Above
      2e7, the regression must also have left some equation unsettled.

    **A pickle** holds the settings and the results, with a small Gram matrix for each equation. It
    does not hold `Theta_` or a solver. It loads in later releases.

    **Some warnings need the library.** Those are the warnings about a PDE, unknown constants and
    reactions. PySINDy does not tell an optimizer its library, so this one looks for the calling
    model in the call stack. It finds none if you call it on bare rows, or if it runs in another
    thread or process. It then cannot give those warnings, and does not run a model with inputs
    forward to check it.

    Examples
    --------
    >>> import numpy as np
    >>> import pysindy as ps
    >>> from pysindy_csmio import CSMIOOptimizer
    >>> t = np.linspace(0, 8, 200)
    >>> x = 2 / (1 + 19 * np.exp(-t))  # logistic growth
    >>> x += np.random.default_rng(0).normal(scale=0.01, size=200)
    >>> model = ps.SINDy(CSMIOOptimizer(), ps.PolynomialLibrary(3))
    >>> model.fit(x[:, None], t=t, feature_names=["x"]).print(precision=1)
    (x)' =  1.0 x + -0.5 x^2
    >>> model.optimizer.verdicts_
    ['adequate']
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
        n_terms: int | Sequence[int | None] | NDArray[np.integer] | None = None,
        *,
        max_terms: int = 15,
        selection: Literal["evidence", "cv"] = "evidence",
        alpha: ArrayLike | None = None,
        cv: int | BaseCrossValidator | Sequence[tuple[ArrayLike, ArrayLike]] = 5,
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
        """Make an optimizer that runs the published algorithm.

        That is Algorithm 1 of Shi, Ma, Tran and Zhang. It screens once, prefers no term to another,
        and chooses the size by cross-validation. The paper's tables were made with the sizes given,
        as in `paper(n_terms=..., alpha=0)`.

        Parameters
        ----------
        **overrides
            Any parameters of `CSMIOOptimizer`. They replace the settings below.

        Returns
        -------
        CSMIOOptimizer
            An optimizer with `selection="cv"`, `max_terms=5`, `term_costs=None`, `noise="white"`,
            `rescreen=False` and `refine=False`.

        Examples
        --------
        >>> from pysindy_csmio import CSMIOOptimizer
        >>> optimizer = CSMIOOptimizer.paper(max_terms=8)
        >>> optimizer.selection, optimizer.max_terms
        ('cv', 8)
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
        """Choose the terms of each equation, and fit their coefficients.

        `ps.SINDy` calls this for you. A row is left out if it is all NaN in `x_` or in `y`. Your
        arrays are not changed. If the fit fails, neither is the optimizer.

        Parameters
        ----------
        x_ : array-like of shape (n_rows, n_columns)
            The library, with a column for each candidate term. Keep the rows in time order.
        y : array-like of shape (n_rows,) or (n_rows, n_targets)
            The targets, with a column for each equation.
        sample_weight : array-like of shape (n_rows,), optional
            The relative precision of each row. A weight is not a count of repeats. A row of zero
            weight is left out.

        Returns
        -------
        CSMIOOptimizer
            This optimizer, fitted.

        Raises
        ------
        ValueError
            If the data or a setting are not valid, or the constraints cannot be met. Also if
            `refine=True` and the trajectory fit cannot be made.

        Warns
        -----
        CSMIOWarning
            If the answer is in doubt.

        Examples
        --------
        >>> import numpy as np
        >>> from pysindy_csmio import CSMIOOptimizer
        >>> rng = np.random.default_rng(0)
        >>> columns = rng.normal(size=(200, 5))
        >>> y = 2 * columns[:, 1] - 3 * columns[:, 4] + rng.normal(scale=0.1, size=200)
        >>> CSMIOOptimizer().fit(columns, y).coef_.round(1).tolist()
        [[0.0, 2.0, 0.0, 0.0, -3.0]]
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
        """The details of each equation's search, as a list of `EquationResult`."""
        return [equation_result(result_of(self), t) for t in range(len(self._fitted.coef))]

    @property
    def refined_(self) -> bool:
        """Whether the answer comes from the trajectory fit. If not, `summary` says why."""
        return self._fitted.refined

    @property
    def noise_(self) -> list[str]:
        """For each equation, whether the errors of its rows are "white" or "correlated".

        This is not the noise of the measurements. Finite differences of white noise are correlated.
        """
        return [equation.noise for equation in self._fitted.equations]

    def rivals(self, equation: int, count: int = 3) -> list[Rival]:
        """List the other models of one equation that come closest to the chosen one.

        If the number of terms was given or cross-validated, the rivals have that number too.

        Parameters
        ----------
        equation : int
            The number of the equation, from 0. A negative number counts from the last.
        count : int, default 3
            The most rivals to list.

        Returns
        -------
        list of Rival
            The nearest comes first. If other values of the chosen terms fit as well, those terms
            head the list.

        Raises
        ------
        IndexError
            If there is no such equation.

        Examples
        --------
        >>> import numpy as np
        >>> from pysindy_csmio import CSMIOOptimizer
        >>> rng = np.random.default_rng(0)
        >>> columns = rng.normal(size=(200, 5))
        >>> y = 2 * columns[:, 1] + rng.normal(scale=0.1, size=200)
        >>> nearest = CSMIOOptimizer().fit(columns, y).rivals(0)[0]
        >>> odds = np.exp(nearest.behind / 2)  # in favour of the chosen model
        >>> len(nearest.terms), bool(odds > 10)
        (2, True)
        """
        n_targets = len(self._fitted.coef)
        if isinstance(equation, str):
            raise TypeError(f"equation must be a number, counted from 0; got {equation!r}.")
        if not -n_targets <= equation < n_targets:
            raise IndexError(f"equation must be below {n_targets}, got {equation}.")
        return result_of(self).rivals(equation % n_targets)[:count]

    def predict(self, X: ArrayLike) -> NDArray[np.float64]:
        """Compute the targets for rows of the library.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The library, with the columns that were fitted.

        Returns
        -------
        ndarray of shape (n_rows, n_targets)
            The predicted targets. The shape is (n_rows,) if `y` was a vector in `fit`.
        """
        predicted = super().predict(X)
        return predicted[:, 0] if self._target_is_vector else predicted

    def set_params(self, **params: Any) -> Self:
        """Change settings for the next fit.

        Parameters
        ----------
        **params
            Any parameters of `CSMIOOptimizer`, by name.

        Returns
        -------
        CSMIOOptimizer
            This optimizer.
        """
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
