"""Expected failures. The command line prints each as one message, with no traceback."""


class DistlmError(Exception):
    """A failure of the surroundings, such as a full disk or a cluster with no room."""

    exit_code = 1


class InputError(DistlmError, ValueError):
    """Bad input or usage. The message names the file, the place and the cause."""

    exit_code = 2


class NoClusterError(DistlmError):
    """The chosen method found no clustering: the paper's no-cluster outcome."""

    exit_code = 3


class OtherKindError(InputError):
    """The input holds sequences of another kind than the run compares."""

    fact: str
    """What it holds, without the advice."""
