"""Text files as people really save them."""

import re
from pathlib import Path

from charset_normalizer import from_bytes

SIZE_LIMIT = 100_000_000

# Latin-1 fills the five holes of Windows-1252, so that any bytes give a text. Without ASCII, UTF-8 has no priority.
_KNOWN = ["ascii", "utf_8", "cp1252", "latin_1", *(f"utf_{n}{end}" for n in (16, 32) for end in ("", "_le", "_be"))]


def require_file(path: Path) -> None:
    if not path.is_file():
        raise FileNotFoundError(
            f"{path} is a folder, not a file." if path.is_dir() else f"There is no file {path}."
        )
    if (size := path.stat().st_size) > SIZE_LIMIT:
        raise ValueError(f"{path} has {size / 1e6:,.0f} MB, and the limit is {SIZE_LIMIT / 1e6:.0f} MB. Split it.")


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file, with its lines ended by \\n."""
    return read_padded_text(path, encoding)[0]


def read_padded_text(path: Path, encoding: str | None) -> tuple[str, int]:
    """The text, and how many NULs were dropped from it. Loggers that lose power, and serial ports, leave them."""
    require_file(path)
    # No character holds eight NULs, and every encoding keeps its step without them.
    data = path.read_bytes().replace(bytes(8), b"")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(
            f"{path} is an archive, or a workbook not named .xlsx. Unpack it, or save it as .xlsx or text."
        )
    try:
        # The threshold of 9 rejects nothing. Beside prose, a table of numbers looks like noise.
        text = data.decode(encoding) if encoding else str(from_bytes(data, cp_isolation=_KNOWN, threshold=9).best())
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not valid {encoding} text. It may be cut short.") from None
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}. Use a name like 'utf-8' or 'cp1251'.") from None
    if (padding := text.count("\0")) and "\0" in (text := re.sub(r"(?m)^\0+|\0+(?=\r?$)", "", text)):
        raise ValueError(f"{path} holds binary data, or text that is damaged.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    return text, padding + path.stat().st_size - len(data)
