"""From the trajectory fit of the inner problem to the result that the user gets."""

from collections.abc import Iterator

import numpy as np

from .._libraries import given_text
from .._result import Fit, FittedRecord, Posterior, TrajectoryResult, verdicts_of, with_close_rivals
from .._trajectory import TrajectoryFit, TrajectoryTask
from .doubts import given_doubts
from .outputs import output_library
from .posing import Posed


def _records(posed: Posed, found: TrajectoryFit) -> Iterator[FittedRecord]:
    samples, layout, records, states = (
        posed.samples,
        posed.layout,
        posed.task.records,
        found.states(),
    )
    drawn = states.path, states.outliers, records.measurements.censored.T, states.deviations
    paths, *others = (layout.user_rows(records.split(values)) for values in drawn)
    for k, (t, x, u) in enumerate(zip(samples.t, samples.x, samples.u, strict=True)):
        fine_times, fine_path = states.curves.get(k, (t - t[0], paths[k]))
        by_column = (part[k][:, layout.columns] for part in (paths, *others))
        path, outliers, censored, deviations = by_column
        fine = fine_times, fine_path[:, layout.columns]
        yield FittedRecord(
            t, x, u, paths[k][:, layout.states], path, outliers, censored, deviations, *fine
        )


def _with_look_alikes(posterior: Posterior, fit: Fit, task: TrajectoryTask) -> Posterior:
    """A column that is a multiple of a chosen one on these data is as good a rival."""
    rivals, sample = list(posterior.rivals), task.products.sample.T
    for e, equation in enumerate(fit.equations):
        pairs = ((j, other) for j, others in equation.look_alikes.items() for other in others)
        for j, other in pairs:
            if task.mechanism.formulas.keys().isdisjoint((j, other)):  # Constants have moved since.
                ratio = sample[j] @ sample[other] / (sample[other] @ sample[other])
                rivals.append(posterior.with_column(e, j, other, ratio))
    return posterior._replace(rivals=tuple(rivals))


def trajectory_result(posed: Posed, found: TrajectoryFit, fit: Fit) -> TrajectoryResult:
    """`fit` is that which was `found`, or the regression's that took its place."""
    samples, layout, task = posed.samples, posed.layout, posed.task
    table = layout.user_table(posed.table.in_law({c.name: c.value for c in fit.constants}))
    fit = with_close_rivals(fit, task.products, task.constraints)
    posterior = _with_look_alikes(found.posterior(fit, task), fit, task)
    fit = layout.user_fit(fit.with_doubts(given_doubts(fit, posed)), table)
    levels = [equation.misses.noise for equation in found.fit.equations if equation.misses]
    return TrajectoryResult(
        fit=fit,
        verdicts=verdicts_of(fit),
        table=table,
        variables=tuple(layout.names),
        state_labels=() if layout.outputs else tuple(samples.x_header.labels),
        input_labels=tuple(samples.u_header.labels),
        orders=tuple(layout.orders.tolist()),
        noise_levels=np.array(levels)[layout.columns],
        records=tuple(_records(posed, found)),
        outputs=given_text(output_library(layout.outputs, layout.names))
        if layout.outputs
        else None,
        constant_names=tuple(task.mechanism.constants),
        posterior=layout.user_posterior(posterior),
        domain=posed.library.domain[:, layout.kept],
    )
