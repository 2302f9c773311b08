"""From a path to bytes, and from bytes to text."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sthpc.errors import InputError
from sthpc.io.memory import require_memory

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_SAMPLE_SIZE = 4096
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1e]")
_UNDECODED_BYTES = re.compile("[\udc80-\udcff]+")
_FOREIGN_TO_WESTERN_TEXT = re.compile(r"[^\x00-\x7f]{3}|[^\x00-\xffŒœŠšŽž€\u2013-\u2026]")


@contextmanager
def file_errors(path: Path) -> Iterator[None]:
    """Turn the operating system's complaints about `path` into messages for the user."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path} does not exist. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a directory. Give the path of a file.") from None
    except PermissionError:
        raise InputError(f"{path} cannot be read: permission denied. Make it readable.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def read_bytes(path: Path) -> bytes:
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} holds a NUL character. Check the path.")
    with file_errors(path):
        if path.is_char_device() or path.is_block_device():
            raise InputError(f"{path} is a device. Give the path of a file.")
        require_memory(path, path.stat().st_size)
        return path.read_bytes()


def decode(raw: bytes, path: Path, encoding: str | None = None, setting: str | None = None) -> str:
    """Decode by the byte-order mark, else `encoding`, else as UTF-16, UTF-8 or Windows-1252.

    `setting` is the job-file key that sets the encoding, if there is one.
    """
    return decode_or_guess(raw, path, encoding, setting)[0]


def decode_or_guess(
    raw: bytes, path: Path, encoding: str | None, setting: str | None
) -> tuple[str, bool]:
    """As `decode`, and say whether Windows-1252 had to be assumed."""
    way_out = "Save it as UTF-8 text" + (
        f", or give its encoding in {setting}." if setting else "."
    )
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(raw)
    guessed = False
    try:
        text = raw.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if known:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: this is not {known} text. {way_out}") from None
        text = _decode_with_windows_1252(raw)
        guessed = True
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: {setting or 'encoding'} = {encoding!r} is not a known text encoding. "
            'Use a name such as "utf-8", "cp1252" or "gbk".'
        ) from None
    if _is_binary(text[:_SAMPLE_SIZE]):
        raise InputError(f"{path} holds binary data, not text. {way_out}")
    # DOS programs end a file with Ctrl-Z.
    return text.removeprefix("\ufeff").removesuffix("\x1a"), guessed


def looks_western(text: str) -> bool:
    """Whether Windows-1252 is a believable reading: other scripts turn into runs of accents."""
    mostly_accents = not text.isascii() and not re.search("[A-Za-z]", text)
    return not mostly_accents and not _FOREIGN_TO_WESTERN_TEXT.search(text)


def _unmarked_utf16(raw: bytes) -> str | None:
    """In UTF-16, every other byte of digits and Latin letters is zero."""
    even = raw[:_SAMPLE_SIZE:2]
    odd = raw[1:_SAMPLE_SIZE:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _decode_with_windows_1252(raw: bytes) -> str:
    """Keep whatever is valid UTF-8: a file edited on two systems can hold both."""

    def as_windows_1252(run: re.Match[str]) -> str:
        return run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")

    return _UNDECODED_BYTES.sub(as_windows_1252, raw.decode("utf-8", "surrogateescape"))


def _is_binary(sample: str) -> bool:
    # Fixed-width exports pad text with NULs, so only a great many of those count.
    return (
        len(_CONTROL_CHARACTER.findall(sample)) > len(sample) / 50
        or sample.count("\0") > len(sample) / 2
    )
