"""Where the two engines meet: the regression's rows as records, and whose answer is given."""

from .choice import best_answer, refine
