"""The errors that are not the result of a case."""


class InputError(ValueError):
    """Input that cannot be used. The message names the key, or the file and line, and the cause."""


class MachineError(RuntimeError):
    """A machine that cannot solve: it lacks memory, a compiler or room. The message names the cause."""


class InputWarning(UserWarning):
    """Input that was used, but may not mean what it was taken for. The message names the file and the cure."""
