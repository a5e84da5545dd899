"""The units of time that a name can state."""

_SIZES = {
    "nanoseconds": (1e-9, "ns nsec nsecs nanosec nanos"),
    "microseconds": (1e-6, "us µs μs usec micros"),
    "milliseconds": (1e-3, "ms msec millis millisec"),
    "seconds": (1.0, "s sec secs"),
    "minutes": (60.0, "min mins"),
    "hours": (3600.0, "h hr hrs"),
    "days": (86400.0, ""),
}
SECONDS = {unit: size for unit, (size, _) in _SIZES.items()}
UNIT_OF = {word: unit for unit, (_, short) in _SIZES.items() for word in (unit, unit[:-1], *short.split())}
