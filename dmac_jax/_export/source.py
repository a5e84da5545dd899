"""The C file: the lowered step, between its arguments and the state."""

from typing import NamedTuple

import numpy as np

from .._lanes.c99 import GAVE_UP, Printer, Spelling
from .._lanes.c99.printer import wrapped
from .lowered import Lowered

Fields = dict[str, tuple[np.dtype, int]]

_SOURCE = """/* Written by dmac_jax. {name}.h says how to use it. Export again, rather than edit. */

#include <math.h>

#include "{name}.h"

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "{name}.c tells a missing reading and a failed design by NaN. Compile it without -ffast-math."
#endif

{functions}

void {name}_init({name}_state *state)
{{
    static const {name}_memory start = {{
{start}
    }};
    state->memory = start;
}}

/* From state->memory to state->next. Returns whether a loop was cut short. */
static int {name}_sample({name}_state *state, const {name}_real *xi, const {name}_real *reference,
    const {name}_real *applied, const {name}_real *fallback)
{{
    int {gave_up} = 0;
    (void)xi, (void)reference, (void)applied, (void)fallback;
{body}
    return {gave_up};
}}

void {name}_step_with_fallback({name}_state *state, const {name}_real *xi, const {name}_real *reference,
    const {name}_real *applied, const {name}_real *fallback, {name}_real *u)
{{
    {name}_real wanted[{NAME}_N_OUTPUTS], acted[{NAME}_N_INPUTS], other[{NAME}_N_INPUTS];
    int is_discarded = 0;
    for (int i = 0; i < {NAME}_N_OUTPUTS; i++) wanted[i] = reference ? reference[i] : {no_reference};
    for (int i = 0; i < {NAME}_N_INPUTS; i++) acted[i] = applied ? applied[i] : ({name}_real)NAN;
    for (int i = 0; i < {NAME}_N_INPUTS; i++) other[i] = fallback ? fallback[i] : ({name}_real)NAN;
    /* A step that was cut short is taken again as one without a reading, which uses none of its results. */
    while ({name}_sample(state, xi, wanted, acted, other) && !is_discarded) {{
        is_discarded = 1;
        wanted[0] = ({name}_real)NAN;
    }}
    state->memory = state->next;
    if (is_discarded) state->memory.refused[0] = 1;
    for (int i = 0; i < {NAME}_N_INPUTS; i++) u[i] = state->memory.u[i];
}}

void {name}_step({name}_state *state, const {name}_real *xi, const {name}_real *reference,
    const {name}_real *applied, {name}_real *u)
{{
    {name}_step_with_fallback(state, xi, reference, applied, 0, u);
}}
"""


class Source(NamedTuple):
    text: str
    spelling: Spelling
    memory: Fields
    work: Fields
    has_uncounted_loops: bool
    stack: int  # Bytes, generously.


def source(name: str, lowered: Lowered, needs_reference: bool) -> Source:
    program, memory, _, real = lowered
    spelling = Spelling(name, real)
    inputs = ["xi", "reference", "applied", "fallback", *(f"state->memory.{field}" for field in memory)]
    outputs = [f"state->next.{field}" for field in memory]
    places = dict(zip(program.inputs + program.outputs, inputs + outputs, strict=True))
    printer = Printer(program, spelling, places, "state->", f"{name.upper()}_MOST_ROUNDS")

    # The widest come first, so that no padding lies between them.
    ordered = dict(sorted(memory.items(), key=lambda item: -item[1].itemsize))
    start = []
    for field, values in ordered.items():
        start += f"        {{ /* {field} */", *wrapped([spelling.constant(x) for x in values], 3), "        },"
    text = _SOURCE.format(
        name=name,
        NAME=name.upper(),
        functions="\n".join(spelling.functions()),
        start="\n".join(start),
        gave_up=GAVE_UP,
        body="\n".join(printer.lines),
        no_reference=f"({name}_real)NAN" if needs_reference else "0",
    )
    work = sorted(printer.work.items(), key=lambda item: -item[0].itemsize)
    return Source(
        text,
        spelling,
        {field: (values.dtype, len(values)) for field, values in ordered.items()},
        {field: (dtype, length) for dtype, (field, length) in work},
        bool(printer.uncounted),
        256 * (2 + 2 * printer.busiest * real.itemsize // 256),
    )
