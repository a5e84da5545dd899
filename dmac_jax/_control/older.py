"""The controllers and states that earlier releases stored, in today's terms."""

import dataclasses
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from .._arguments.parameters import option
from .._machine.flat import bits
from .auto.controller import AutoDMAC
from .interface import Controller
from .older_auto import migrated, unreduced

Entries = dict[str, Any]


def name_of(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def entries_of(state: PyTree) -> Entries:
    """A state's arrays by name."""
    return {name_of(where): np.asarray(bits(leaf)) for where, leaf in jax.tree.leaves_with_path(state)}


def from_format_1(entries: Entries, u: Any) -> Entries:
    """DMAC's and LQR's states lacked three entries."""
    added = {"u": u} | ({"theta": entries["estimate.theta"]} if "estimate.theta" in entries else {})
    return added | ({"increment": np.zeros(np.shape(entries["q"]))} if "q" in entries else {}) | entries


def from_format_3(controller: Controller, entries: Entries) -> tuple[Controller, Entries]:
    """With each AutoDMAC's state in today's form, also within a controller of the user's."""
    parts, structure = jax.tree.flatten(controller, lambda x: isinstance(x, AutoDMAC))
    places = [i for i, part in enumerate(parts) if isinstance(part, AutoDMAC)]
    for number, prefix in enumerate(prefixes(entries) if places else ()):
        place = places[min(number, len(places) - 1)]
        own = {name.removeprefix(prefix): x for name, x in entries.items() if name.startswith(prefix)}
        parts[place], state = migrated(parts[place], own)
        entries = entries | {prefix + name: x for name, x in entries_of(state).items()}
    return jax.tree.unflatten(structure, parts), entries


def with_all_sensors(controller: Controller, entries: Entries) -> Controller:
    """With each AutoDMAC that would choose modes told not to, if its state has a model of all the sensors."""
    parts, structure = jax.tree.flatten(controller, lambda x: isinstance(x, AutoDMAC))
    places = [i for i, part in enumerate(parts) if isinstance(part, AutoDMAC)]
    for place, prefix in zip(places, prefixes(entries, "belief.theta"), strict=False):
        if option(parts[place], "modes") is None and not any(x.startswith(f"{prefix}sensors.") for x in entries):
            n, m = len(entries[f"{prefix}belief.theta"]), len(entries[f"{prefix}u"])
            parts[place] = unreduced(parts[place], n, m)
    return jax.tree.unflatten(structure, parts)


def from_pickle(controller: Controller, state: PyTree) -> tuple[Controller, PyTree]:
    """An unpickled controller and its state, with that of an AutoDMAC in today's form."""
    if isinstance(controller, AutoDMAC) and "acted_on" in vars(state):
        return migrated(controller, dict(unpickled(state)))
    return controller, state


def prefixes(entries: Entries, entry: str = "acted_on") -> list[str]:
    """What leads the names of each state with this entry. The default marks an old state of an AutoDMAC."""
    return [name.removesuffix(entry) for name in entries if f".{name}".endswith(f".{entry}")]


def unpickled(state: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The entries of a state whose classes have since changed their fields, so that JAX cannot walk it."""
    if isinstance(state, eqx.Module | SimpleNamespace):
        children = [(name, x) for name, x in vars(state).items() if not name.startswith("__")]
    elif jax.tree_util.all_leaves([state]):
        yield prefix[:-1], np.asarray(bits(state))
        return
    else:
        children = [(name_of(where), x) for where, x in jax.tree.leaves_with_path(state, lambda x: x is not state)]
    for name, child in children:
        yield from unpickled(child, f"{prefix}{name}.")


def complete(tree: Any) -> None:
    """Give an unpickled controller or state the fields that have been added since. Each is None by default."""
    for module in jax.tree.leaves(tree, lambda x: isinstance(x, eqx.Module)):
        if isinstance(module, eqx.Module):
            for field in dataclasses.fields(module):
                complete(vars(module).setdefault(field.name, None))
