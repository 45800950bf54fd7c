"""The two failures that reach the user as a message, without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the file, the key and the mend; the command exits 2."""


class RunError(RuntimeError):
    """Good input that could not be run to its end; the command exits 1."""
