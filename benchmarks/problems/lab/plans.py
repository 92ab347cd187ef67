"""The kinds of experiment that users bring: what each is like, and what the fit is told."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from numpy.random import Generator

# What an instrument may show of the first state.
OUTPUTS = {"sum": "x + y", "gain": "s*x", "offset": "x + s", "sine": "sin(x)", "cosine": "cos(x)"}
PERIODIC = ("sine", "cosine")
# Each feature is in this share of the experiments that mix them.
CHANCE = 0.3


@dataclass(frozen=True)
class Plan:
    """`laws` are the lab's "everyday" ones, the "cycles", or made of "parts" as the rest asks.

    Pairs are the least and the most. `noise` is a share of the signal. What is `told` may be
    "sigma", "x0", "limits" and "bounds".
    """

    laws: str = "everyday"
    n_records: tuple[int, int] = (1, 3)
    noise: tuple[float, float] = (0.01, 0.1)
    extra_degrees: int = 0
    differ: bool = False
    varying: bool = False
    output: str = ""
    unmeasured: bool = False
    inputs: bool = False
    order: int = 1
    constants: bool = False
    reactions: bool = False
    gaps: bool = False
    floored: bool = False
    told: frozenset[str] = frozenset()

    @property
    def features(self) -> list[str]:
        names = "varying output inputs constants reactions gaps floored".split()
        found = [name for name in names if getattr(self, name)] + ["order"] * (self.order > 1)
        return sorted([*found, *self.told])

    @property
    def is_plain(self) -> bool:
        """Whether `ps.SINDy` can take it."""
        return not (self.features or self.unmeasured)


def _mixed(rng: Generator) -> Plan:
    """Every feature is drawn by itself, but a position is no species of a reaction."""

    def drawn() -> bool:
        return bool(rng.random() < CHANCE)

    differ, order, floored = drawn(), 1 + drawn(), drawn()
    told = {name for name in ("sigma", "x0", "bounds") if drawn()}
    if floored and rng.random() < 0.7:
        told.add("limits")
    return Plan(
        "parts",
        n_records=(2, 4) if differ else (1, 3),
        noise=(0.01, 0.05),
        differ=differ,
        varying=differ,
        output=str(rng.choice(["sum", "gain", "offset"][order - 1 :])) if drawn() else "",
        inputs=drawn(),
        order=order,
        constants=drawn(),
        reactions=drawn() and order == 1,
        gaps=drawn(),
        floored=floored,
        told=frozenset(told),
    )


SEVERAL = Plan(n_records=(2, 8), noise=(0.01, 0.05), varying=True)
PLANS: dict[str, Callable[[Generator], Plan]] = {
    "records differ": lambda _: replace(SEVERAL, differ=True),
    "records alike": lambda _: SEVERAL,
    "sparse samples": lambda _: Plan("cycles", n_records=(1, 2), noise=(0.003, 0.05)),
    "no noise": lambda _: Plan(noise=(0.0, 0.0)),
    "little noise": lambda _: Plan(noise=(1e-6, 1e-3)),
    "wide library": lambda _: Plan(extra_degrees=2),
    "periodic output": lambda rng: Plan(noise=(0.005, 0.05), output=str(rng.choice(PERIODIC))),
    "gain of either sign": lambda _: Plan(noise=(0.005, 0.05), output="gain"),
    "constants": lambda rng: Plan("parts", constants=True, inputs=rng.random() < CHANCE),
    "unmeasured": lambda rng: Plan(
        "parts", noise=(0.005, 0.05), unmeasured=True, reactions=rng.random() < 0.5
    ),
    "floored": lambda _: Plan(floored=True),
    "mixed features": _mixed,
}
