"""Steps that are as long as their error allows, by whichever method is cheaper."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .ensemble import Ensemble
from .methods import Field, explicit_step, implicit_step
from .signal import Signal
from .tolerance import Tolerance, barred

# The shortest step, as a share of the time so far, is still some tens of times its rounding.
SHORTEST = 1e-14
# The usual control: aim a little under the tolerance, and change the step by bounded factors.
SAFETY, MAX_SHRINK, MAX_GROWTH = 0.9, 0.2, 5.0
# An implicit step is tried after explicit ones that cost this many times as much.
IMPLICIT_WAIT = 10
# The runs have stalled if so many tries, which take seconds, cover less than this share of the way.
STALL_TRIES, STALL_SHARE = 10_000, 0.01
# Rival laws often blow up. A run is not followed to its end once it is this many times its usual
# size, and needs steps under this share of the span.
RUNAWAY, RUNAWAY_STEP = 5.0, 0.005


class Step(NamedTuple):
    """From the states `x` at `start`. The states in `barred` go no further than zero."""

    start: float
    end: float
    x: np.ndarray
    powers: np.ndarray
    barred: np.ndarray | None

    def at(self, times: np.ndarray) -> np.ndarray:
        """Times by states by runs."""
        shares = (times[:, None] - self.start) / (self.end - self.start)
        moves = shares ** np.arange(1, len(self.powers) + 1) @ self.powers.reshape(-1, self.x.size)
        values = self.x + moves.reshape(-1, *self.x.shape)
        if self.barred is not None:
            values[self.barred & (np.sign(values) != np.sign(self.x))] = 0.0
        return values


class Integrator:
    """Moves an ensemble on from the time 0, and drops the runs that escape.

    The steps end early if the law's own run escapes, or if the runs have `stalled`. Between two
    steps, or after a stall, the caller may drop runs too.
    """

    def __init__(self, ensemble: Ensemble, signal: Signal, span: float) -> None:
        self.now, self.stalled = 0.0, False
        self._ensemble, self._signal, self._span = ensemble, signal, span
        posterior = ensemble.posterior
        n_kicks = int(np.ceil(span / posterior.step * (1 - 1e-9))) if ensemble.is_kicked else 0
        self._kicks, self._n_kicked = np.linspace(0, span, n_kicks + 1), 0
        stops = np.r_[0.0, signal.stops, self._kicks, span]
        self._stops = np.unique(stops[(stops >= 0) & (stops <= span)])
        self._tolerance = Tolerance(ensemble, signal.at(np.zeros(1)).shape[1], span)
        # What an implicit step costs in explicit ones, as measured from 1 to 40 states.
        self._price = 2 + len(ensemble.x) / 2
        self._h, self._explicit_h, self._n_explicit = posterior.step, 0.0, 0

    def _field(self, h: float, since: float, until: float) -> Field:
        # At a stop, the inputs are those on this side of it.
        first, last = np.nextafter(since, until), np.nextafter(until, -np.inf)
        return Field(
            self._ensemble.slopes,
            lambda shares: self._signal.at(
                np.minimum(np.maximum(self.now + h * shares, first), last)
            ),
        )

    def _choose_method(self, room: float) -> bool:
        """Whether to step implicitly, which goes on while it takes steps that are worth the price.

        No estimate of stiffness is needed: if the law is not stiff, the first such step fails.
        """
        if self._explicit_h and self._h < self._price * self._explicit_h:
            self._h, self._explicit_h = min(self._h, self._explicit_h), 0.0
        elif not self._explicit_h:
            self._n_explicit += 1
            longer = 2 * self._price * self._h
            if self._n_explicit > IMPLICIT_WAIT * self._price and longer < room:
                self._h, self._explicit_h, self._n_explicit = longer, self._h, 0
        return self._explicit_h > 0

    def steps(self) -> Iterator[Step]:
        ensemble, first, may_grow = self._ensemble, None, True
        n_tries, mark, self.stalled = 0, self.now, False
        while self.now < self._span:
            place = np.searchsorted(self._stops, self.now, "right")
            since, until = self._stops[place - 1], self._stops[place]
            if ensemble.n_runs > 1 and self._kicks[self._n_kicked] == self.now < self._kicks[-1]:
                ensemble.kick(self._kicks[1])
                self._n_kicked += 1
            is_implicit = self._choose_method(until - self.now)
            shortest = SHORTEST * max(self.now, SHORTEST * ensemble.posterior.step)
            later = min(self.now + max(self._h, shortest), until)
            # Steps that end at a stop are bounded in number, however short they are.
            if (n_tries := n_tries + (later < until)) > STALL_TRIES:
                if self.now - mark < STALL_SHARE * self._span:
                    self.stalled = True
                    return
                n_tries, mark = 0, self.now

            x, h = ensemble.x, later - self.now
            field = self._field(h, since, until)
            if first is None or first.shape != x.shape:
                first = field.slopes(x, field.inputs(np.zeros(1))[0])
            trial = (
                implicit_step(field, x, first, h, self._tolerance.sizes(x))
                if is_implicit
                else explicit_step(field, x, first, h)
            )
            is_shortest = self._h <= shortest
            allowed, overshoot = self._tolerance.allowed(x, trial.end, is_shortest)
            errors = trial.error / allowed
            if (stopped := barred(field, x, trial)) is not None:
                errors = np.maximum(errors, stopped * np.abs(trial.end) / overshoot)
                trial.end[stopped] = 0.0
            if ensemble.is_mixed and h < RUNAWAY_STEP * self._span:
                stays = self._tolerance.are_near(x, RUNAWAY).all(axis=0) | (errors <= 1).all(axis=0)
                if stays[0] and not stays.all():
                    ensemble.keep(stays)
                    continue
            error = errors.max()
            factor = SAFETY * error**-0.2 if np.isfinite(error) else 0.0
            if not error <= 1 and not is_shortest:
                self._h, may_grow = h * max(factor, MAX_SHRINK), False
                continue

            stays = ((errors <= 1) & self._tolerance.are_near(trial.end)).all(axis=0)
            if not stays[0]:
                return
            if not stays.all():
                ensemble.keep(stays)
                continue
            if is_implicit and not n_tries % IMPLICIT_WAIT:
                is_stiff = not (explicit_step(field, x, first, h).error <= allowed).all()
                self._explicit_h *= is_stiff
            # A step that a stop has cut short says nothing against a longer one.
            longer = h * min(factor, MAX_GROWTH if may_grow else 1.0)
            self._h = max(longer, self._h) if later == until else longer
            first = trial.last_slopes if later < until and stopped is None else None
            step = Step(self.now, later, x, trial.powers, stopped)
            ensemble.x, self.now, may_grow = trial.end, later, True
            yield step
