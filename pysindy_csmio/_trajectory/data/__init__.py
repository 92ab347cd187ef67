"""What the records show before any equation is tried: a first path, inputs and nodes."""

from .first_path import FirstPath, first_path
from .grid import Grid, make_grid
from .inputs import (
    HELD,
    INTERPOLATED,
    JUMP_RATIO,
    SMOOTHED,
    STENCIL,
    Drive,
    read_drive,
    stage_inputs,
)
from .outliers import bridged, find_spikes, spike_threshold
from .records import Records, are_replicates, one_clock, piece_bounds, with_hidden_spread

__all__ = [
    "HELD",
    "INTERPOLATED",
    "JUMP_RATIO",
    "SMOOTHED",
    "STENCIL",
    "Drive",
    "FirstPath",
    "Grid",
    "Records",
    "are_replicates",
    "bridged",
    "find_spikes",
    "first_path",
    "make_grid",
    "one_clock",
    "piece_bounds",
    "read_drive",
    "spike_threshold",
    "stage_inputs",
    "with_hidden_spread",
]
