"""Removes what no output depends on."""

import collections
from collections.abc import Hashable, Iterable, Mapping

from ..program import Block, Compute, For, If, Load, Program, Statement, While, blocks, operands, sources, written


def reachable(start: Iterable[Hashable], edges: Mapping[Hashable, list]) -> set:
    found = set(start)
    waiting = list(found)
    while waiting:
        for node in edges.get(waiting.pop(), ()):
            if node not in found:
                found.add(node)
                waiting.append(node)
    return found


def prune(program: Program) -> None:
    needs: dict[Hashable, list] = collections.defaultdict(list)

    def note(block: Block, owner: Statement | None) -> None:
        for statement in block:
            needs[statement] += owner, *operands(statement), *sources(statement)
            if isinstance(statement, Compute | Load):
                needs[statement.result].append(statement)
            elif isinstance(statement, For | While):
                for carry in statement.carries:
                    needs[carry.current] += carry.start, carry.next, statement
                    needs[carry.result].append(carry.current)
            elif isinstance(statement, If):
                for merge in statement.merges:
                    needs[merge.result] += merge.then, merge.otherwise, statement
            else:
                needs[written(statement)].append(statement)
            for inner in blocks(statement):
                note(inner, statement)

    def sweep(block: Block) -> None:
        block[:] = [statement for statement in block if statement in needed]
        for statement in block:
            if isinstance(statement, For | While):
                statement.carries = [carry for carry in statement.carries if carry.current in needed]
                for carry in statement.carries:
                    carry.result = carry.result if carry.result in needed else None
            elif isinstance(statement, If):
                statement.merges = [merge for merge in statement.merges if merge.result in needed]
            for inner in blocks(statement):
                sweep(inner)

    note(program.body, None)
    needed = reachable(program.outputs, needs)
    sweep(program.body)
