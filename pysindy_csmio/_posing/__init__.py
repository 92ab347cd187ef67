"""From samples and a library to the task of the trajectory fit, and back to the user's terms."""

from .layout import read_layout
from .outputs import Outputs, checked_outputs
from .posing import pose
from .records import check_record_sizes, make_records
from .result import trajectory_result
