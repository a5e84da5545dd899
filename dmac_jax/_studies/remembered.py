"""The code of this process's last studies, which a dataset cannot hold and `replay` needs."""

import collections
import functools
import hashlib
import operator
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._arguments import parameters
from .._loop.experiment import Experiment

_STUDIES = 256
_SMALL = 64  # A larger array is let go, since the study's own settings hold its numbers.


class _Skeleton(NamedTuple):
    experiment: Experiment
    dropped: dict[parameters.Path, Any]  # The type of each array that it lacks.


class Remembered(collections.OrderedDict[bytes, list[_Skeleton]]):
    """The experiments of the last studies, by their settings."""

    def add(self, settings: str, experiments: list[Experiment]) -> None:
        self[key := _key(settings)] = list(map(_stripped, experiments))
        self.move_to_end(key)
        if len(self) > _STUDIES:
            self.popitem(last=False)

    def recall(self, settings: str, variant: int, encoded: dict[str, Any]) -> Experiment | None:
        """The experiment that the study with these settings has recorded as `encoded`."""
        if (skeletons := self.get(_key(settings))) is None:
            return None
        experiment, dropped = skeletons[variant]
        for path, dtype in dropped.items():
            numbers = np.array(functools.reduce(operator.getitem, path, encoded), object)
            experiment = parameters.put(experiment, path, jnp.asarray(numbers.astype(dtype)))
        return experiment


def _key(settings: str) -> bytes:
    return hashlib.sha256(settings.encode()).digest()


def _stripped(experiment: Experiment) -> _Skeleton:
    dropped = {path: x.dtype for path, x in parameters.walk(experiment) if eqx.is_array(x) and x.size > _SMALL}
    return _Skeleton(
        functools.reduce(lambda each, path: parameters.put(each, path, None), dropped, experiment), dropped
    )
