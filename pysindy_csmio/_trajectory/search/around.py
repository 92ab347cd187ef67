"""The kind of neighbourhood that suits a model."""

import numpy as np

from ..estimate import Estimate
from .joint import JointNeighbourhood
from .many import ManyNeighbourhood
from .neighbourhood import Neighbourhood
from .proposals import PlainNeighbourhood
from .screen import shortlist
from .speculative import with_few_speculative


def searched_around(estimate: Estimate) -> Neighbourhood:
    model = estimate.model
    terms = shortlist(estimate) if model.needs_screen else np.flatnonzero(model.prior.allowed)
    if (model.prior.is_speculative & model.prior.allowed).any():
        terms = with_few_speculative(estimate, terms)
    kind = ManyNeighbourhood if model.is_wide else PlainNeighbourhood
    near = (JointNeighbourhood if model.prior.has_joint_terms else kind)(estimate, terms)
    near.search()
    return near
