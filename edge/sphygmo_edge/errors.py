"""The two ways a job ends early. Each message is one line that names the cause."""


class InputError(Exception):
    """A file, port or argument cannot be used (exit code 2)."""


class Refusal(Exception):
    """A check failed or a measurement was refused (exit code 1)."""
