"""Whoever looks at an `OnlineController` during a call finds the state of one sample."""

import contextlib
import itertools
import pickle
import sys

import jax
import numpy as np
import pytest

import dmac_jax as dmac


def started():
    online = dmac.OnlineController(dmac.PID([1], Kp=1, Ki=0.3, Kd=0.2, sample_time=1))
    online.update(0.1, 1)
    return online


@contextlib.contextmanager
def between_instructions(act):
    """Those are the places where Python may run a signal handler, or another thread."""

    def trace(frame, event, _):
        if "_online" not in frame.f_code.co_filename:
            return None
        frame.f_trace_opcodes = True
        if event == "opcode":
            act()
        return trace

    before, sys._getframe().f_trace_opcodes = sys.gettrace(), True  # Python 3.12 wants that set beforehand.
    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(before)


def test_state_that_is_saved_during_an_update_is_that_before_or_after():
    online = started()
    seen = {before := pickle.dumps(online)}
    with between_instructions(lambda: seen.add(pickle.dumps(online))):
        online.update(0.4, 2)
        assert len(seen) == 2
    assert seen == {before, pickle.dumps(online)}


def test_state_that_is_read_during_an_update_is_that_of_one_sample():
    online, readings = started(), itertools.count()
    with between_instructions(lambda: online.update(next(readings), 1)):
        state = online.state
    assert next(readings) > 20
    assert state.u == pytest.approx(1 - state.y + state.integral - state.increment - 0.2 * state.rate)


def test_interrupted_update_has_happened_or_not():
    def numbers(online):
        return tuple(np.concatenate(jax.tree.leaves(online.state), None))

    def interrupt():
        if next(countdown) == 0:
            raise KeyboardInterrupt

    whole, seen = started(), set()
    expected = {numbers(whole)}
    whole.update(0.4, 2)
    for instructions in itertools.count(0, 2):
        online, countdown = started(), itertools.count(instructions, -1)
        with contextlib.suppress(KeyboardInterrupt), between_instructions(interrupt):
            online.update(0.4, 2)
            break
        seen.add(numbers(online))
    assert seen == expected | {numbers(whole)}
