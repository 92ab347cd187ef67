"""Each suite has `SYSTEMS`, `TIMED`, `jobs(options)` and `tables(frame)`."""

from types import ModuleType

from . import calibration, chaotic, paper, recovery, scale, speed

SUITES: dict[str, ModuleType] = {
    "speed": speed,
    "scale": scale,
    "recovery": recovery,
    "chaotic": chaotic,
    "calibration": calibration,
    "paper": paper,
}
