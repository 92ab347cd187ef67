"""The problem that the trajectory fit is handed, where the columns of `x` are outputs.

An output that is a state is that state's column. Any other is carried as a further state, whose
equation is the output's formula with a coefficient of one. The user sees none of this.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pysindy as ps
from scipy import sparse

from .._data import Header, Samples, read_order
from .._formulas import VARIABLE
from .._inputs import Constraints, check_settings, resolve
from .._libraries import ColumnTable, Part, given_text
from .._result import Doubt, Fit, Output, Posterior, equation_doubts
from .._trajectory import FEW_STATES, Records
from .outputs import Outputs, output_library
from .records import make_records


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

    def output_name(self, state: int) -> str:
        return self.column_names[self.columns.index(state)]

    @property
    def inner_names(self) -> list[str]:
        d, outputs = len(self.orders), [f"the output {self.output_name(a)}" for a in self.carried]
        return [*self.names[:d], *outputs, *self.names[d:]]

    def user_rows(self, records: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        return [record[1:] for record in records] if self.carried else records

    def inner_records(self, samples: Samples) -> Records:
        orders = np.append(self.orders, np.ones(len(self.carried), dtype=int))
        labels = self.inner_names if self.are_named else [str(a) for a in range(len(orders))]
        inner = self._inner_samples(samples) if self.outputs else samples
        return make_records(inner, orders, labels, self.carried)

    def _inner_samples(self, samples: Samples) -> Samples:
        """Outputs follow from a step, so each record gets a first row that has only `x0`."""
        lead, width = int(bool(self.carried)), len(self.orders) + len(self.carried)

        def placed(record: np.ndarray) -> np.ndarray:
            table = np.full((len(record) + lead, width), np.nan)
            table[lead:, self.columns] = record
            return table

        starts = np.full((len(samples.x), len(self.states) + len(self.carried)), np.nan)
        starts[:, self.states] = samples.starts
        return replace(
            samples,
            t=[np.concatenate([t[:lead], t]) for t in samples.t],
            x=list(map(placed, samples.x)),
            u=[np.concatenate([u[:lead], u]) for u in samples.u],
            sigma=list(map(placed, samples.sigma)),
            limits={self.columns[a]: ends for a, ends in samples.limits.items()},
            starts=starts,
        )

    def inner_library(self, library: Any) -> Any:
        """The user's, and then a column for each output that is carried."""
        if self.outputs is None or not self.carried:
            return library
        outputs = output_library(self.outputs, self.names, [*map(self.output_name, self.carried)])
        return ps.GeneralizedLibrary([library, outputs], inputs_per_library=[self.kept] * 2)

    def user_table(self, inner: ColumnTable) -> ColumnTable:
        if not self.carried:
            return inner
        parts = (Part(functions, [*map(self.kept.index, at)]) for functions, at in inner.parts[:-1])
        return ColumnTable(tuple(parts), inner.columns[: -len(self.carried)])

    def inner_parameters(self, parameters: dict[str, Any], n_columns: int) -> dict[str, Any]:
        """The optimizer's, for an inner library of `n_columns`."""
        if not (m := len(self.carried)):
            return parameters
        d, p = len(self.states), n_columns - m
        settings = check_settings(parameters, d, p)
        given = resolve(settings.constraints, d, np.ones(p, dtype=bool))

        def padded(values: np.ndarray, fill: Any, for_outputs: Any) -> np.ndarray:
            table = np.full((d + m, n_columns), fill)
            table[self.states, :p], table[self.carried, np.arange(p, n_columns)] = (
                values,
                for_outputs,
            )
            return table

        links: dict[str, Any] = {}
        if (linear := given.linear) is not None:
            cells = np.flatnonzero(padded(np.ones((d, p)), 0, 0))
            matrix = linear.matrix @ sparse.eye_array((d + m) * n_columns, format="csr")[cells]
            is_equal = linear.lower == linear.upper
            for name, rows in {"equality": is_equal, "inequality": ~is_equal}.items():
                if rows.any():
                    links[name] = matrix[np.flatnonzero(rows)], linear.upper[rows]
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

    def _user_doubts(self, fit: Fit, terms: list[str]) -> Iterator[Doubt]:
        """What is doubtful about an output is doubtful about every equation."""
        for doubt in fit.doubts:
            if doubt.equations is None or set(doubt.equations) & set(self.carried):
                yield doubt._replace(equations=None)
            else:
                yield doubt._replace(equations=tuple(map(self.states.index, doubt.equations)))
        for a in self.carried:
            # An output has no order to advise on.
            for severity, words, *_ in equation_doubts(replace(fit, orders=(0,)), a, terms):
                yield Doubt(severity, words and f"Output {self.output_name(a)}: {words}")

    def user_fit(self, fit: Fit, table: ColumnTable) -> Fit:
        if self.outputs is None:
            return fit
        p, place = len(table), {a: k for k, a in enumerate(self.states)}
        outputs = []
        for (name, formula), a in zip(self.outputs.formulas.items(), self.columns, strict=True):
            if misses := fit.equations[a].misses:
                outputs.append(Output(name, formula, fit.equations[a].r2, misses))
        return replace(
            fit,
            coef=fit.coef[self.states, :p],
            errors=fit.errors[self.states, :p],
            equations=tuple(fit.equations[a] for a in self.states),
            outputs=tuple(outputs),
            doubts=tuple(self._user_doubts(fit, table.names(self.names))),
            orders=tuple(self.orders.tolist()),
            clippings=tuple(c._replace(state=self.columns.index(c.state)) for c in fit.clippings),
            escape=fit.escape and fit.escape._replace(state=place.get(fit.escape.state, 0)),
            constants=tuple(
                c._replace(columns=tuple(j for j in c.columns if j < p)) for c in fit.constants
            ),
            cause=fit.cause and fit.cause._replace(equation=place.get(fit.cause.equation, -1)),
            spreads=tuple(s._replace(equation=place.get(s.equation, -1)) for s in fit.spreads),
            alternatives=tuple(
                other._replace(
                    cells=tuple((place[e], j, value) for e, j, value in other.cells),
                    states=tuple(place[a] for a in other.states),
                )
                for other in fit.alternatives
            ),
        )

    def user_posterior(self, posterior: Posterior) -> Posterior:
        at, is_law = self.states, np.isin(posterior.entries[1], self.states)
        owners, equations, columns, weights = (part[is_law] for part in posterior.entries)
        return posterior._replace(
            entries=(owners, np.searchsorted(at, equations), columns, weights),
            states=posterior.states[:, at],
            state_slopes=posterior.state_slopes[:, at],
            state_covariances=posterior.state_covariances[:, at][..., at],
            kicks=posterior.kicks[at],
            spreads=posterior.spreads[at],
            misses=None if posterior.misses is None else posterior.misses[at],
            rivals=tuple(map(self.user_posterior, posterior.rivals)),
        )


def _variable_names(
    samples: Samples, orders: np.ndarray, given: list[str] | None, lists: list[list[str]]
) -> tuple[list[str], bool]:
    """The measured states, any velocities, then the inputs; and whether the user named them."""
    d, m = len(orders), samples.u[0].shape[1]
    positions = np.flatnonzero(orders == 2)
    n_states = d + len(positions)
    declared = next((variables for variables in lists if len(variables) == n_states + m), [])
    states = samples.x_header.titles or declared[:d] or [f"x{i}" for i in range(d)]
    inputs = samples.u_header.titles or declared[n_states:] or [f"u{i}" for i in range(m)]
    if given is not None:
        if len(given) not in (d, d + m, n_states + m):
            raise ValueError(
                f"feature_names must name the {d} measured states and then the {m} inputs, "
                f"got {len(given)} names."
            )
        states, inputs = given[:d], given[d:] or inputs
    if given is not None and len(given) == n_states + m:
        names = given
    elif declared[:d] == states:
        names = declared[:n_states] + inputs
    else:
        names = states + [f"{states[a]}_dot" for a in positions] + inputs
    for variables in (variables for variables in lists if len(variables) == len(names)):
        if any(name in names and name != same for name, same in zip(variables, names, strict=True)):
            raise ValueError(
                f"variables must be in the model's order, which is {names}; got {variables}."
            )
    return names, bool(samples.x_header.titles or given is not None or declared)


def _count_states(
    samples: Samples, outputs: Outputs, order: np.ndarray, given: list[str] | None, lists: list
) -> int:
    """Velocities aside: by `order` if it is a list, by the library, or else by `feature_names`."""
    n_inputs, input_names = samples.u[0].shape[1], samples.u_header.titles
    if order.ndim:
        return len(order)
    if lists:
        return (len(lists[0]) - n_inputs) // int(order)
    if given is None:
        raise ValueError(
            "With outputs, feature_names or the library's variables must name the states."
        )
    has_inputs = not input_names or input_names[-1] in given
    states = given[: len(given) - n_inputs] if has_inputs else given
    half, words = len(states) // 2, " ".join(outputs.formulas.values())
    if order == 2 and half and len(states) == 2 * half:
        if states[half:] == [f"{name}_dot" for name in states[:half]]:
            return half
        if not any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", words) for name in states[half:]):
            raise ValueError(
                f"Are {states[half:]} the velocities of {states[:half]}, or further positions? "
                f"For velocities pass order={[2] * half}, and for positions order={[2] * 2 * half}."
            )
    return len(states)


def read_layout(
    samples: Samples,
    outputs: Outputs | None,
    order: np.ndarray,
    given: list[str] | None,
    lists: list[list[str]],
) -> Layout:
    """`given` are the `feature_names`, and `lists` the `variables` of each library of text."""
    if outputs is None:
        orders = read_order(order.tolist(), samples.x[0].shape[1])
        return Layout(
            *_variable_names(samples, orders, given, lists), orders, [*range(len(orders))]
        )
    if (width := samples.x[0].shape[1]) != len(outputs.formulas):
        raise ValueError(
            f"x must have a column for each of the outputs {list(outputs.formulas)}, got {width}."
        )
    if (d := _count_states(samples, outputs, order, given, lists)) < 1:
        raise ValueError("With outputs, the names must be those of the states and then the inputs.")
    orders, columns = np.broadcast_to(order, d), list[int]()
    names, _ = _variable_names(replace(samples, x_header=Header()), orders, given, lists)
    formulas = given_text(output_library(outputs, names)).columns
    for k, (name, formula) in enumerate(zip(outputs.formulas, formulas, strict=True)):
        used = formula.node.leaves(VARIABLE)
        if not any(place < orders.sum() for place in used):
            raise ValueError(
                f"The output {name!r} depends on none of the states {names[: orders.sum()]}."
            )
        is_state = formula.node.kind == VARIABLE and used[0] < d and used[0] not in columns
        if not is_state and all(np.isnan(x[:, k]).all() for x in samples.x):
            raise ValueError(f"The output {name!r} has no values. Leave it out.")
        columns.append(used[0] if is_state else max([d - 1, *columns]) + 1)
    layout = Layout(names, True, orders, columns, outputs)
    if layout.carried and (size := len(layout.states) + len(layout.carried)) > FEW_STATES:
        raise ValueError(
            f"There are {size} states and other outputs, and their limit is {FEW_STATES}."
        )
    return layout
