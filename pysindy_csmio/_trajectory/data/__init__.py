"""What the records show before any equation is tried: a first path, inputs and nodes."""

from .first_path import SPARSE_NOISE, FirstPath, first_path, with_scales
from .grid import Grid, make_grid
from .inputs import (
    HELD,
    INTERPOLATED,
    JUMP_RATIO,
    SMOOTHED,
    STENCIL,
    Forcing,
    read_forcing,
    stage_inputs,
)
from .measurements import Measurements
from .records import (
    Records,
    are_replicates,
    one_clock,
    piece_bounds,
    typical_step,
    windows,
    with_hidden_spread,
)
