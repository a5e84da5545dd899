"""The reader of logs by itself, with the defaults of `identify`."""

from dmac_jax._logs import Options, Wanted, read_log


def read(log, states="x", inputs="u", *, is_field=False, needs_states=True, missing=(), **options):
    states, inputs = ([each] if isinstance(each, str) else each for each in (states, inputs))
    given = dict.fromkeys(Options._fields) | options | {"missing": [str(mark) for mark in missing]}
    return read_log(log, Wanted(states, [], inputs, is_field, needs_states), Options(**given))
