"""STLSQ and CSMIOOptimizer beside the truth, on noisy Lorenz data."""

import numpy as np
import pysindy as ps

from pysindy_csmio import CSMIOOptimizer

from .problems import noise, systems

SIGMA = 2.0


def _show(title: str, coef: np.ndarray, system: systems.System) -> None:
    names = systems.term_names(system.degree, system.state_names)
    print(f"\n{title}")
    for state, row in zip(system.state_names, coef, strict=True):
        terms = (f"{row[j]:+.3f} {names[j]}".removesuffix(" 1") for j in np.flatnonzero(row))
        print(f"  {state}' = {'  '.join(terms) or 0}")


def main() -> None:
    system = systems.lorenz(600, 0.01, 3)
    x = noise.measure(system, SIGMA, seed=0)[0]
    print(
        f"Lorenz: {len(x):,} samples with noise {SIGMA:g} on the states, "
        f"{system.coef.shape[1]} candidate terms, default settings."
    )
    _show("Truth", system.coef, system)
    for optimizer in ps.STLSQ(), CSMIOOptimizer():
        model = ps.SINDy(optimizer, system.library()).fit(x, t=system.dt)
        _show(type(optimizer).__name__, model.coefficients(), system)


if __name__ == "__main__":
    main()
