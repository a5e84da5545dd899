"""The header, which is also the manual of an export."""

import re
import textwrap

import jax.numpy as jnp
import numpy as np

from .._arguments import reprs
from .._arguments.spelling import SPELL_OUT
from .._control.limited import is_stock
from .._control.limits import within
from .._control.reduction import sensors_of
from .._files.settings import versions
from .._online.checkpoint import Checkpoint
from .lowered import Lowered
from .source import Fields, Source

MOST_ROUNDS = 1000

_HEADER = """/* {name}.h: a controller from dmac_jax {version}, in {precision} precision.
 *
{settings}
 *
 * {history}
{timing}
 *
 * Signals are in the plant's own units, as they were in Python:
{signals}
 *
 * RAM: {ram:,} bytes for a {name}_state. Allow about {stack:,} more for the step's stack with -Os or -O2, and check
 * that with -fstack-usage. There is no heap and no global variable.
 *
 *     #include "{name}.h"
 *
 *     static {name}_state state;
 *     void setup(void) {{ {name}_init(&state); }}
 *     void each_sample(void) {{
 *         {name}_real xi[{NAME}_N_MEASURED], u[{NAME}_N_INPUTS], reference[{NAME}_N_OUTPUTS] = {{0}};
 *         read_sensors(xi, reference);
 *         {name}_step(&state, xi, reference, 0, u);
 *         write_actuators(u);
 *     }}
 *
 * This code is not certified, and it is not a safety layer. Keep the plant's own interlocks.
 */

#ifndef {NAME}_H_INCLUDED
#define {NAME}_H_INCLUDED

#define {NAME}_N_MEASURED {n}
#define {NAME}_N_OUTPUTS {p}
#define {NAME}_N_INPUTS {m}
{definitions}

{precision_check}typedef {real} {name}_real;
{typedefs}

/* What one sample hands to the next. Store it to carry on after a reset. */
typedef struct {{
{memory}
}} {name}_memory;

/* One controller. All but `memory` is working space. */
typedef struct {{
    {name}_memory memory, next;
{work}}} {name}_state;

#ifdef __cplusplus
extern "C" {{
#endif

/* Sets the state to what it was at the export. */
void {name}_init({name}_state *state);

/* One sample: fills u with the input to hold until the next.
 *
 * xi         The readings. If {gap} NaN or infinite, the last input is held and nothing is learned.
 *            After a pause, pass NaN once, so that the samples on either side are not taken to be consecutive.
 * reference  {reference}
 * applied    The input that really acted since the last call, or NULL if that was the last u. It may be u itself.
 *
 * After more than {longest_gap:,} samples in a row that were missing or discarded, u goes to the input at which
 * the plant last rested, within the limits, and state->memory.outage_active[0] is set.
 */
void {name}_step({name}_state *state, const {name}_real *xi, const {name}_real *reference,
    const {name}_real *applied, {name}_real *u);

/* The same, but in an outage u goes to fallback: what another controller, or an operator, would apply now. NULL, or
 * an entry that is NaN, stands for the input of the last rest.
 */
void {name}_step_with_fallback({name}_state *state, const {name}_real *xi, const {name}_real *reference,
    const {name}_real *applied, const {name}_real *fallback, {name}_real *u);

#ifdef __cplusplus
}}
#endif

#endif
"""
_ROUNDS = """
/* The bound for a loop that does not count its rounds. A step that reaches it counts as a missing reading. */
#ifndef {NAME}_MOST_ROUNDS
#define {NAME}_MOST_ROUNDS {rounds}
#endif"""
_DOUBLE = """#if defined(__SIZEOF_DOUBLE__) && __SIZEOF_DOUBLE__ < 8
#error "A double has only 32 bits here, as on AVR. Export {name} again, with dtype='float32'."
#endif
typedef char {name}_needs_a_double_of_64_bits_so_export_it_as_float32[sizeof(double) >= 8 ? 1 : -1];

"""
_REMARKS = {
    "u": "The last input.",
    "refused": "1 if the last step was discarded, as its result was not finite or a loop did not end.",
    "samples": "How many there have been.",
    "outage_active": "1 from a gap that is too long to hold, until as many good samples have come.",
    "outage_longest_gap": "The most samples in a row for which u is held. It may be changed.",
    "rest_u": "The input at which the plant last rested.",
    "round_off": "What the running sums above are too coarse to hold, so that tiny steps add up.",
}


def header(name: str, saved: Checkpoint, lowered: Lowered, source: Source) -> str:
    (n, p, m), spelling, dt = lowered.sizes, source.spelling, saved.dt

    def declared(fields: Fields) -> list[str]:
        return [
            f"    {spelling.type(dtype)} {field}[{length}];" + f" /* {_REMARKS.get(field)} */" * (field in _REMARKS)
            for field, (dtype, length) in fields.items()
        ]

    memory, work = declared(source.memory), declared(source.work)
    definitions = (
        [] if dt is None else [f"#define {name.upper()}_SAMPLE_TIME {spelling.constant(lowered.real.type(dt))}"]
    )
    definitions += [_ROUNDS.format(NAME=name.upper(), rounds=MOST_ROUNDS)] * source.has_uncounted_loops
    return _HEADER.format(
        name=name,
        NAME=name.upper(),
        version=versions()["dmac_jax_version"],
        precision="single" if lowered.real == np.float32 else "double",
        settings=_comment(reprs.describe(saved.controller)),
        history=f"It starts as it stood after {saved.samples:,} samples"
        + (", with its learning and probing stopped." if saved.frozen else "."),
        timing=_comment(
            "Call it at the fixed rate that it was tuned for. The export was not told the sample time."
            if dt is None
            else f"Call it once each sample time, which is {dt:.10g} {saved.names.time or 'units of time'}."
        ),
        signals="\n".join(_comment(line, "  ") for line in _signals(saved, lowered.sizes)),
        ram=_size(
            [_size_of(source.memory)] * 2 + [(x.itemsize * count, x.itemsize) for x, count in source.work.values()]
        )[0],
        stack=source.stack,
        n=n,
        p=p,
        m=m,
        definitions="\n".join(definitions),
        precision_check=_DOUBLE.format(name=name) * (lowered.real == np.float64),
        real="float" if lowered.real == np.float32 else "double",
        typedefs="\n".join(spelling.typedefs()),
        memory="\n".join(memory),
        work="".join(f"{line}\n" for line in work),
        longest_gap=int(lowered.memory["outage_longest_gap"][0]),
        gap="half or more are" if sensors_of(saved.state) else "one is",
        reference="Unused, since this controller brings xi to rest. It may be NULL."
        if saved.controller.C is None
        else "The set points. One that is not finite counts as a missing reading.",
    )


def _signals(saved: Checkpoint, sizes: tuple[int, int, int]) -> list[str]:
    """A line for each entry of ξ, the reference and u."""
    (n, _, m), controller, names = sizes, saved.controller, saved.names
    lines = [f"xi[{i}]: {names.xi[i] if names.xi else f'sensor {i}'}" for i in range(n)]
    for row, weights in enumerate(() if controller.C is None else np.asarray(controller.C)):
        terms = (f"{weight:g} * " * int(weight != 1) + f"xi[{i}]" for i, weight in enumerate(weights) if weight)
        lines.append(f"reference[{row}]: the set point of {' + '.join(terms)}")
    low, high = (np.asarray(within(controller, jnp.full(m, end))) for end in (-np.inf, np.inf))
    for i in range(m):
        is_bounded = is_stock(controller) and bool(np.isfinite([low[i], high[i]]).any())
        name = names.u[i] if names.u else f"input {i}"
        lines.append(f"u[{i}]: {name}" + f", from {low[i]:g} to {high[i]:g}" * is_bounded)
    return lines


def _comment(text: str, indent: str = "") -> str:
    """Lines of a comment in ASCII, which no user's text can end or continue."""
    text = re.sub(r"[\x00-\x1f\x7f]", " ", text).encode("ascii", SPELL_OUT).decode()
    text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)
    lines = textwrap.wrap(text, 112, initial_indent=indent, subsequent_indent=indent + "    ")
    return "\n".join(f" * {line}" + "." * line.endswith("\\") for line in lines)


def _size_of(fields: Fields) -> tuple[int, int]:
    return _size([(dtype.itemsize * length, dtype.itemsize) for dtype, length in fields.values()])


def _size(members: list[tuple[int, int]]) -> tuple[int, int]:
    """The size and the alignment of a struct, from those of its members."""
    size, widest = 0, max(alignment for _, alignment in members)
    for length, alignment in [*members, (0, widest)]:
        size += -size % alignment + length
    return size, widest
