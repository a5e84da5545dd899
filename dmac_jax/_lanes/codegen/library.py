"""The functions that a program calls. Each is written when it is first needed, and then shared."""

from ..analysis.divergence import varying
from ..builder import Builder
from ..program import Buffer, Compute, Product, Value
from . import elementary, spelling, tiles
from .memory import Place
from .printer import Printer
from .target import Target


class Library:
    """Each method returns what a call must name: the convention, the result's type and the function."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self.definitions: dict[str, str] = {}

    def elementary(self, call: Compute, width: int) -> str:
        dtype, as_vector = call.result.dtype, width > 1
        name = f"fastcc {spelling.type_of(dtype, width)} @{call.name}.{dtype}.{width}"
        if name not in self.definitions:
            b, arguments = Builder(), [Value(dtype) for _ in call.operands]
            result = elementary.write(b, call.name, arguments)
            printer = Printer(self, width, {}, varying(b.body, arguments if as_vector else (), {}), {})
            f = printer.f
            header = ", ".join(f.typed(f.bind(x, f"%x{i}", as_vector), as_vector) for i, x in enumerate(arguments))
            printer.block(b.body)
            self.definitions[name] = f.finished(f"{name}({header})", f.typed(result, as_vector))
        return name

    def product(self, product: Product, lanes: list[int]) -> str:
        """`lanes` are those of the target's buffer, the left one and the right one."""
        sides, dtype = (product.target, product.left, product.right), product.target.buffer.dtype
        layout = [*product.sizes, *lanes, *(stride for side in sides for stride in side.strides)]
        name = f"fastcc void @product.{dtype}.{'.'.join(map(str, layout))}"
        if name not in self.definitions:
            target, left, right = own = [side._replace(buffer=Buffer(dtype, 0, depth=0), start=0) for side in sides]
            along_rows = lanes[0] == 1 and right.strides[1] == 1
            unit = self.target.vector_bytes // dtype.itemsize if along_rows else 1
            tiles.write(b := Builder(), Product(target, left, right, product.sizes), self.target.registers, unit)
            places = {side.buffer: Place(f"%p{i}", 0, lanes[i]) for i, side in enumerate(own)}
            different = varying(b.body, [buffer for buffer, place in places.items() if place.lanes > 1], {})
            printer = Printer(self, lanes[0], places, different, {})
            printer.block(b.body)
            self.definitions[name] = printer.f.finished(f"{name}(ptr noalias %p0, ptr %p1, ptr %p2)")
        return name
