"""Importing this module fails, with one line that says what to install, if the surrogates lack a library."""

from importlib.util import find_spec

from dielast.simulate.errors import MachineError

_CPU_BUILD = " (without a GPU, take torch's far smaller CPU build: https://pytorch.org/get-started/locally/)"


class MissingLibrary(MachineError, ImportError):
    """An `ImportError` to a script, and one line without a traceback on the command line."""


def _is_installed(name: str) -> bool:
    # Importing would not tell them apart, since torchdiffeq imports torch.
    try:
        return find_spec(name) is not None
    except ImportError:
        return False


def require(*names: str, purpose: str) -> None:
    """Raise `MissingLibrary` unless all these are installed."""
    if missing := [name for name in names if not _is_installed(name)]:
        raise MissingLibrary(
            f"{purpose} {' and '.join(missing)}: pip install {' '.join(missing)}"
            + _CPU_BUILD * ("torch" in missing)
        )


require("torch", "torchdiffeq", "safetensors", purpose="surrogates need")
