"""The class of every warning."""


class CSMIOWarning(UserWarning):
    """The class of every warning that this package gives.

    It means that there is a result, but that it is in doubt. The message says why, and what to try.
    `summary` repeats the warnings of a fit.

    Examples
    --------
    To make a doubtful fit raise an error:

    >>> import warnings
    >>> from pysindy_csmio import CSMIOWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", CSMIOWarning)
    ...     pass  # fit here
    """

    __module__ = "pysindy_csmio"
