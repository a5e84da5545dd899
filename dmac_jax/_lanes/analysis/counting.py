"""Finds the loops that count their rounds."""

from collections.abc import Mapping

from ..program import Compute, Value, While


def most_rounds(loop: While, makers: Mapping[Value, Compute]) -> int | None:
    """A bound on the rounds, if the loop goes on only while an integer that it counts up is below a constant.

    `makers` has the statement that computes each value.
    """

    def steps(start: Value, current: Value, following: Value) -> tuple[int, int] | None:
        made = makers.get(following)
        if start.constant is None or start.dtype.kind not in "iu" or made is None or made.name != "add":
            return None
        others = [x.constant for x in made.operands if x is not current]
        return (int(start.constant), int(others[0])) if len(others) == 1 and (others[0] or 0) > 0 else None

    counters = {x.current: found for x in loop.carries if (found := steps(x.start, x.current, x.next))}

    def bounds(condition: Value) -> list[int]:
        if (made := makers.get(condition)) is None:
            return []
        if made.name == "and":
            return [bound for x in made.operands for bound in bounds(x)]
        if made.name not in ("lt", "le") or made.operands[0] not in counters or made.operands[1].constant is None:
            return []
        (start, step), end = counters[made.operands[0]], int(made.operands[1].constant) + (made.name == "le")
        return [max(-((start - end) // step), 0)]

    return min((bound for bound in bounds(loop.condition) if bound < 2**31 - 1), default=None)
