"""The one reader of users' data, for every method of both models. It gives plain float64 arrays.

A record has the axes of any `space`, then time, and then one for its variables.
"""

from .containers import labels_of, read_times, shape_of
from .inputs import is_function, read_function_of_time, read_input_samples
from .known import with_known
from .names import Header, Names, by_name, named_parameters, read_feature_names, read_start
from .records import Shape, read_record_times, split_records
from .samples import Samples, read_derivatives, read_order, read_samples, read_variables
