"""The two ways a job ends early. Each message is one line that names the cause."""


class InputError(Exception):
    """A file, port or argument cannot be used. A command that meets one exits with code 2.

    Its one argument is a line for the user that names the cause.

    Example:
        >>> from sphygmo_edge import Calibration, InputError
        >>> try:
        ...     Calibration(0, 80, 120)
        ... except InputError as error:
        ...     print("systolic" in str(error))
        True
    """


class Refusal(Exception):
    """A check failed or a measurement was refused (exit code 1)."""
