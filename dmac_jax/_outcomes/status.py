"""How a run ended."""

import enum

NOT_RUN = -1
"""The status of a run that a study has not reached."""


class Status(enum.IntEnum):
    """The values of `status` in a trajectory or a study."""

    OK = 0
    """The run reached its last step. It need not have tracked: see `true_final_error`."""
    DIVERGED = 1
    """The state passed the experiment's `divergence_limit`, or stopped being finite."""
    INTEGRATION_FAILED = 2
    """The solver could not cross one sample within `max_steps` at the tolerances asked for."""

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")
