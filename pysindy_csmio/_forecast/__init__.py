"""A fitted law, run on in time. `forecast` gives a `Forecast` from a `TrajectoryResult`."""

from .forecast import Forecast, forecast, free_run_of
