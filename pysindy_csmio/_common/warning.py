"""The class of every warning."""


class CSMIOWarning(UserWarning):
    """A fit has finished, but its result is in doubt."""

    __module__ = "pysindy_csmio"
