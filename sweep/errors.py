"""The two failures that reach the user as a message, without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the file, the key and the mend; the command exits 2."""


class RunError(RuntimeError):
    """Good input that could not be run to its end; the command exits 1."""


def out_of_memory(error: BaseException) -> str:
    detail = f" ({str(error).split(' for an array')[0].rstrip('.')})" if str(error) else ""
    return (
        f"Memory ran out{detail}. Close other programs, use fewer workers, store fewer profiles, "
        "or lower the setting max_cells."
    )
