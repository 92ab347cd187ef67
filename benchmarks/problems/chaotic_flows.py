"""The polynomial chaotic flows of the `dysts` package, with their true terms."""

import warnings

import numpy as np
import pysindy as ps
from scipy.integrate import solve_ivp

from ..harness.cache import memory
from .systems import System

# Autonomous, degree at most 4, at most 4 dimensions, at most 5 terms an equation.
FLOWS = """
Arneodo AtmosphericRegime Bouali Bouali2 BurkeShaw Chen ChenLee Coullet Dadras DequanLi Finance
GenesioTesi GuckenheimerHolmes Hadley Halvorsen HenonHeiles HindmarshRose HyperBao HyperCai
HyperJha HyperLorenz HyperLu HyperPang HyperQi HyperRossler HyperWang HyperXu HyperYan
HyperYangChen IsothermalChemical KawczynskiStrizhak Laser LiuChen Lorenz Lorenz84 Lorenz96
LorenzStenflo LuChen LuChenCheng MooreSpiegel NewtonLiepnik NoseHoover NuclearQuadrupole
PanXuZhou PehlivanWei Qi QiChen RabinovichFabrikant RayleighBenard RikitakeDynamo Rossler
Rucklidge Sakarya ShimizuMorioka SprottA SprottB SprottC SprottD SprottE SprottF SprottG
SprottH SprottI SprottJ SprottJerk SprottK SprottL SprottM SprottN SprottO SprottP SprottQ
SprottR SprottS SprottTorus Tsucs2 VallisElNino WangSun ZhouChen
""".split()


@memory.cache
def _integrate(name: str, n_samples: int, per_period: int) -> tuple[np.ndarray, float, np.ndarray]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from dysts import flows
    model = getattr(flows, name)()

    def rhs(t: float, x: np.ndarray) -> np.ndarray:
        return np.asarray(model.rhs(x, t), dtype=float)

    dt = model.period / per_period
    t = np.arange(n_samples) * dt
    x = solve_ivp(rhs, t[[0, -1]], model.ic, "DOP853", t_eval=t, rtol=1e-10, atol=1e-12).y.T

    points = np.random.default_rng(0).normal(size=(500, x.shape[1]))
    library = np.asarray(ps.PolynomialLibrary(4).fit_transform(points))
    coef = np.linalg.lstsq(library, np.array([rhs(0.0, p) for p in points]))[0].T
    return x, dt, np.where(np.abs(coef) > 1e-9, coef, 0.0)


def flow(name: str, n_samples: int = 6000, per_period: int = 200) -> System:
    """One flow, with a library of degree 3, or of the flow's own degree if that is higher."""
    x, dt, coef = _integrate(name, n_samples, per_period)
    n_cubic = ps.PolynomialLibrary(3).fit(x).n_output_features_
    degree = 4 if coef[:, n_cubic:].any() else 3
    names = tuple(f"x{i}" for i in range(x.shape[1]))
    return System(name, [x], dt, degree, coef if degree == 4 else coef[:, :n_cubic], names)
