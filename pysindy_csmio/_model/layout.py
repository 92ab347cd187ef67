"""The problem that the trajectory fit is handed, where the columns of `x` are outputs.

An output that is a state is that state's column. Any other is carried as a further state, whose
equation is the output's formula with a coefficient of one. The user sees none of this.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pysindy as ps
from scipy import sparse

from .._formulas import VARIABLE, texts
from .._inputs import Constraints, Samples, check_settings, resolve
from .._report import Fit, Output, doubts
from .._trajectory import FEW_STATES, Posterior
from .columns import text_libraries
from .outputs import Outputs
from .records import variable_names


@dataclass(frozen=True)
class Layout:
    """`names` are of the model's variables, and `kept` has their places in the inner problem.

    `columns` has the inner place of each column of `x`, and `orders` one for each state.
    """

    names: list[str]
    are_named: bool
    orders: np.ndarray
    columns: list[int]
    outputs: Outputs | None = None

    @property
    def carried(self) -> list[int]:
        """The inner states that are outputs."""
        return [a for a in self.columns if a >= len(self.orders)]

    @property
    def kept(self) -> list[int]:
        return [a for a in range(len(self.names) + len(self.carried)) if a not in self.carried]

    @property
    def states(self) -> list[int]:
        return self.kept[: self.orders.sum()]

    @property
    def column_names(self) -> list[str]:
        return list(self.outputs.formulas) if self.outputs else self.names[: len(self.orders)]

    @property
    def inner_names(self) -> list[str]:
        d, own = len(self.orders), dict(zip(self.columns, self.column_names, strict=True))
        return [*self.names[:d], *(f"the output {own[a]}" for a in self.carried), *self.names[d:]]

    def rows(self, parts: Sequence[np.ndarray], columns: list[int]) -> list[np.ndarray]:
        """Of each inner record: the user's rows, and some columns."""
        return [own[bool(self.carried) :, columns] for own in parts]

    def inner_samples(self, samples: Samples) -> Samples:
        """Outputs follow from a step, so each record gets a first row that has only `x0`."""
        samples = replace(samples, labels=self.inner_names * self.are_named)
        if self.outputs is None:
            return samples
        lead, width = int(bool(self.carried)), len(self.orders) + len(self.carried)

        def placed(own: np.ndarray) -> np.ndarray:
            table = np.full((len(own) + lead, width), np.nan)
            table[lead:, self.columns] = own
            return table

        starts = np.full((len(samples.x), len(self.states) + len(self.carried)), np.nan)
        starts[:, self.states] = samples.starts
        t, u = (
            [np.concatenate([own[:lead], own]) for own in part] for part in (samples.t, samples.u)
        )
        return replace(
            samples,
            t=t,
            x=list(map(placed, samples.x)),
            u=u,
            orders=np.append(self.orders, np.ones(len(self.carried), dtype=int)),
            sigma=list(map(placed, samples.sigma)),
            limits={self.columns[a]: own for a, own in samples.limits.items()},
            starts=starts,
            outputs=self.carried,
        )

    def inner_library(self, library: Any) -> Any:
        """The user's, and then a column for each output that is carried."""
        if self.outputs is None or not self.carried:
            return library
        own = self.outputs._library(self.names, np.isin(self.columns, self.carried))
        return ps.GeneralizedLibrary([library, own], inputs_per_library=[self.kept] * 2)

    def own_library(self, inner: Any) -> Any:
        return inner.libraries[0] if self.carried else inner

    def inner_parameters(self, parameters: dict[str, Any], n_columns: int) -> dict[str, Any]:
        """The optimizer's, for an inner library of `n_columns`."""
        if not (m := len(self.carried)):
            return parameters
        d, p = len(self.states), n_columns - m
        settings = check_settings(parameters, d, p)
        given = resolve(settings.constraints, d, np.ones(p, dtype=bool))

        def padded(own: np.ndarray, fill: Any, for_outputs: Any) -> np.ndarray:
            table = np.full((d + m, n_columns), fill)
            table[self.states, :p], table[self.carried, np.arange(p, n_columns)] = own, for_outputs
            return table

        links: dict[str, Any] = {}
        if (linear := given.linear) is not None:
            cells = np.flatnonzero(padded(np.ones((d, p)), 0, 0))
            matrix = linear.matrix @ sparse.eye_array((d + m) * n_columns, format="csr")[cells]
            for name, rows in zip(
                ("equality", "inequality"),
                (linear.lower == linear.upper, linear.lower < linear.upper),
                strict=True,
            ):
                links[name] = (
                    (matrix[np.flatnonzero(rows)], linear.upper[rows]) if rows.any() else None
                )
        constraints = Constraints(
            allowed=padded(given.allowed, False, True),
            required=padded(given.required, False, True),
            lower=padded(given.lower, -np.inf, 1.0),
            upper=padded(given.upper, np.inf, 1.0),
            **links,
        )
        sizes, costs = dict(zip(self.states, settings.sizes, strict=True)), settings.term_costs
        return parameters | {
            "constraints": constraints,
            "n_terms": [sizes.get(a) for a in range(d + m)],
            "term_costs": "auto" if costs is None else padded(costs, 0.0, 0.0),
        }

    def own_fit(self, fit: Fit, terms: list[str]) -> Fit:
        """What is doubtful about an output is doubtful about every equation."""
        if self.outputs is None:
            return fit
        p, place = fit.coef.shape[1] - len(self.carried), {a: k for k, a in enumerate(self.states)}
        named = zip(self.outputs.formulas.items(), self.columns, strict=True)
        outputs = [
            Output(*own, e.r2, e.misses) for own, a in named if (e := fit.equations[a]).misses
        ]
        remarks = [  # An output has no order to advise on.
            f"Output {self.column_names[self.columns.index(a)]}: {sentence}"
            for a in self.carried
            for _, sentence in doubts(replace(fit, orders=(0,)), a, terms)
        ]
        ranks = ["adequate", "unchecked", "ambiguous", "approximate"]
        least = max([fit.equations[a].verdict for a in self.carried] or ranks[:1], key=ranks.index)
        equations = (fit.equations[a] for a in self.states)
        return replace(
            fit,
            coef=fit.coef[self.states, :p],
            errors=fit.errors[self.states, :p],
            equations=tuple(
                replace(e, verdict=max(e.verdict, least, key=ranks.index)) for e in equations
            ),
            outputs=tuple(outputs),
            remarks=(*fit.remarks, *remarks),
            orders=tuple(self.orders.tolist()),
            clippings=tuple(o._replace(state=self.columns.index(o.state)) for o in fit.clippings),
            escape=fit.escape and fit.escape._replace(state=place.get(fit.escape.state, 0)),
            constants=tuple(
                o._replace(columns=tuple(j for j in o.columns if j < p)) for o in fit.constants
            ),
            cause=fit.cause and fit.cause._replace(equation=place.get(fit.cause.equation, -1)),
            spreads=tuple(o._replace(equation=place.get(o.equation, -1)) for o in fit.spreads),
            alternatives=tuple(
                o._replace(
                    cells=tuple((place[e], j, value) for e, j, value in o.cells),
                    states=tuple(place[a] for a in o.states),
                )
                for o in fit.alternatives
            ),
        )

    def own_posterior(self, posterior: Posterior) -> Posterior:
        owners, equations, columns, weights = posterior.entries
        own, at = np.isin(equations, self.states), self.states
        return posterior._replace(
            entries=(owners[own], np.searchsorted(at, equations[own]), columns[own], weights[own]),
            states=posterior.states[:, at],
            state_slopes=posterior.state_slopes[:, at],
            state_covariances=posterior.state_covariances[:, at][..., at],
            kicks=posterior.kicks[at],
            spreads=posterior.spreads[at],
        )


def _count_states(samples: Samples, order: np.ndarray, given: Any, library: Any) -> int:
    """By `order` if it is a list, by the library's variables, or else by `feature_names`."""
    n_inputs, declared = samples.u[0].shape[1], next(text_libraries(library), None)
    if order.ndim:
        return len(order)
    if declared is not None:
        return (len(texts(declared.variables, "variables")) - n_inputs) // int(order)
    if given is None:
        raise ValueError(
            "With outputs, feature_names or the library's variables must name the states."
        )
    given = texts(given, "feature_names")
    return len(given) - n_inputs * (not samples.input_names or samples.input_names[-1] in given)


def read_layout(
    samples: Samples, outputs: Outputs | None, order: np.ndarray, given: Any, library: Any
) -> Layout:
    """`given` are the `feature_names`."""
    if outputs is None:
        names, are_named = variable_names(samples, given, library)
        return Layout(names, are_named, samples.orders, list(range(len(samples.orders))))
    if (width := samples.x[0].shape[1]) != len(outputs.formulas):
        raise ValueError(
            f"x must have a column for each of the outputs {list(outputs.formulas)}, got {width}."
        )
    if (d := _count_states(samples, order, given, library)) < 1:
        raise ValueError("With outputs, the names must be those of the states and then the inputs.")
    orders = np.broadcast_to(order, d)
    of_states = replace(samples, x=[np.empty((0, d))], orders=orders, state_names=None)
    names, columns = variable_names(of_states, given, library)[0], list[int]()
    for name, column in zip(
        outputs.formulas, outputs._library(names)._columns.columns, strict=True
    ):
        used = column.node.leaves(VARIABLE)
        if not any(place < orders.sum() for place in used):
            raise ValueError(
                f"The output {name!r} depends on none of the states {names[: orders.sum()]}."
            )
        is_state = column.node.kind == VARIABLE and used[0] < d and used[0] not in columns
        if not is_state and all(np.isnan(own[:, len(columns)]).all() for own in samples.x):
            raise ValueError(f"The output {name!r} has no values. Leave it out.")
        columns.append(used[0] if is_state else max([d - 1, *columns]) + 1)
    layout = Layout(names, True, orders, columns, outputs)
    if layout.carried and (size := len(layout.states) + len(layout.carried)) > FEW_STATES:
        raise ValueError(
            f"There are {size} states and other outputs, and their limit is {FEW_STATES}."
        )
    return layout
