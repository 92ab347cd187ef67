"""Each suite has `SYSTEMS`, `TIMED`, `jobs(options)` and `tables(frame)`."""

from types import ModuleType

from . import (
    calibration,
    chaotic,
    everyday,
    fields,
    laws,
    measured,
    paper,
    published,
    records,
    recovery,
    scale,
    speed,
)

SUITES: dict[str, ModuleType] = {
    "speed": speed,
    "scale": scale,
    "published": published,
    "measured": measured,
    "everyday": everyday,
    "records": records,
    "laws": laws,
    "fields": fields,
    "recovery": recovery,
    "chaotic": chaotic,
    "calibration": calibration,
    "paper": paper,
}
