"""The controllers and states that earlier releases stored, in today's terms."""

import dataclasses
import re
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from .._arguments.parameters import option
from .._machine.flat import bits
from .auto.controller import AutoDMAC
from .auto.refutation import direction
from .interface import Controller
from .older_auto import migrated, unreduced
from .units import OperatingPoint
from .watch import bends

Entries = dict[str, Any]

_SINCE_FORMAT_4 = re.compile(r"\b((activity|case|handover)\.\w+|swings|spill\.coherence)$")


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
    parts, structure, places = _parts(controller)
    for number, prefix in enumerate(prefixes(entries) if places else ()):
        place = places[min(number, len(places) - 1)]
        own = {name.removeprefix(prefix): x for name, x in entries.items() if name.startswith(prefix)}
        parts[place], state = migrated(parts[place], own)
        entries = entries | {prefix + name: x for name, x in entries_of(state).items()}
    return jax.tree.unflatten(structure, parts), entries


def from_format_4(controller: Controller, blank: PyTree, entries: Entries) -> Entries:
    """With the entries that AutoDMAC and the watch on many sensors have gained, as in the state `blank`."""
    added = {name: x for name, x in entries_of(blank).items() if _SINCE_FORMAT_4.search(name)}
    for prefix in prefixes(entries, "belief.theta"):  # Its input was its own, and its gain counts as proven.
        added[f"{prefix}handover.command"] = entries[f"{prefix}recent"]
        z, load, aims = (len(entries[prefix + name]) for name in ("z", "load", "course.last"))
        if aims:
            pull = jnp.asarray(entries[f"{prefix}K"], float)[:, z + load : z + load + aims]
            added[f"{prefix}case.proven"] = direction(pull)
    units = getattr(controller, "operating_point", OperatingPoint())
    for prefix in prefixes(entries, "watch.believed"):
        believed = jnp.asarray(np.array(entries[f"{prefix}watch.believed"], float))
        added[f"{prefix}watch.roughness"] = np.abs(bends(units.scale_state(believed)))
    return added | entries


def with_all_sensors(controller: Controller, entries: Entries) -> Controller:
    """With each AutoDMAC that would choose modes told not to, if its state has a model of all the sensors."""
    parts, structure, places = _parts(controller)
    for place, prefix in zip(places, prefixes(entries, "belief.theta"), strict=False):
        if option(parts[place], "modes") is None and not any(x.startswith(f"{prefix}sensors.") for x in entries):
            n, m = len(entries[f"{prefix}belief.theta"]), len(entries[f"{prefix}u"])
            parts[place] = unreduced(parts[place], n, m)
    return jax.tree.unflatten(structure, parts)


def _parts(controller: Controller) -> tuple[list[Any], Any, list[int]]:
    """Its leaves, with each AutoDMAC as one, their structure, and which of them those are."""
    parts, structure = jax.tree.flatten(controller, lambda x: isinstance(x, AutoDMAC))
    return parts, structure, [i for i, part in enumerate(parts) if isinstance(part, AutoDMAC)]


def from_pickle(controller: Controller, state: PyTree) -> tuple[Controller, PyTree]:
    """An unpickled controller and its state, with that of an AutoDMAC or of many sensors in today's form."""
    entries = dict(unpickled(state))
    if isinstance(controller, AutoDMAC) and "acted_on" in entries:
        return migrated(controller, entries)
    has_watch = "sensors.watch.believed" in entries
    is_earlier_auto = isinstance(controller, AutoDMAC) and "swings" not in entries
    if is_earlier_auto or (has_watch and "sensors.watch.roughness" not in entries):
        blank = controller.init(len(entries["sensors.watch.believed" if has_watch else "load"]), len(state.u))
        entries = from_format_4(controller, blank, entries)
        state = jax.tree.map_with_path(lambda where, _: entries[name_of(where)], blank)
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
