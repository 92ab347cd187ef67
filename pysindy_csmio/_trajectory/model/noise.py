"""The noise of the measurements, as one estimate has it."""

from dataclasses import dataclass

import numpy as np

# The parts that a variance may have: constant, like counts, and relative.
KINDS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 1, 1]]) > 0


@dataclass(frozen=True)
class Noise:
    """A value near `y` has the fitted variance `level * (a + b |y| + c y^2)`.

    A column's row of `mix` has its a, b and c. They sum to one, with `y` in units of its rms.
    `excess` is the factor by which the residuals pass the variances that were given.

    The filter takes only Gaussian values. So an outlier or an interval is passed to it as a value
    that is moved by `shift` and has an `extra` variance, as in expectation propagation.
    """

    levels: np.ndarray
    mix: np.ndarray
    excess: np.ndarray
    outliers: np.ndarray
    shift: np.ndarray
    extra: np.ndarray

    def shape(self, sizes: np.ndarray) -> np.ndarray:
        a, b, c = self.mix.T[..., None]
        return a + sizes * (b + sizes * c)
