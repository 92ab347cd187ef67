"""Each suite has `SYSTEMS`, `TIMED`, `jobs(options)` and `tables(frame)`."""

from types import ModuleType

from . import (
    calibration,
    chaotic,
    constants,
    costs,
    everyday,
    fields,
    forecasts,
    grids,
    lab,
    laws,
    measured,
    networks,
    paper,
    published,
    reactions,
    records,
    recovery,
    scale,
    specimens,
    speed,
)

SUITES: dict[str, ModuleType] = {
    "speed": speed,
    "scale": scale,
    "costs": costs,
    "grids": grids,
    "lab": lab,
    "specimens": specimens,
    "published": published,
    "measured": measured,
    "everyday": everyday,
    "constants": constants,
    "reactions": reactions,
    "networks": networks,
    "forecasts": forecasts,
    "records": records,
    "laws": laws,
    "fields": fields,
    "recovery": recovery,
    "chaotic": chaotic,
    "calibration": calibration,
    "paper": paper,
}
