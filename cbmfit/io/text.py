"""Read a file's bytes within limits, and decode them: byte-order marks, UTF-16, UTF-32 and legacy code pages."""

import codecs
import os
import re
import select
import stat
import sys
import unicodedata

from cbmfit.core.errors import InputError
from cbmfit.core.output import expand_home

MAX_BYTES = 1_000_000_000
MAX_RATIO, ANY_RATIO_BYTES = 200, 50_000_000
"""A file may unpack to MAX_RATIO times its size, or to ANY_RATIO_BYTES if that is more."""
PIPE_WAIT = 2.0
"""The seconds in which a program must open a named pipe for writing. It may then take as long as it likes."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZERO_BYTES = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_WESTERN = ("cp1252", "cp1250", "cp850", "mac_roman")
_USUAL_WORDS = {
    "gb18030": "时间 日期 次数 设备",
    "cp932": "時間 日付 日時",
    "cp949": "시간 날짜 일시 설비",
    "cp950": "時間 日期 設備",
    "cp1251": "время Время дата Дата",
}
_COMMON = {"gb2312": "gb18030", "euc_kr": "cp949", "cp932": "cp932", "cp1251": "cp1251", "big5": "cp950"}
"""For the part of a code page that holds its everyday characters, the name of the whole code page."""
_SIGNS = set("°µ²³±·§€£\N{MULTIPLICATION SIGN}\N{NO-BREAK SPACE}\N{EN DASH}\N{EM DASH}")


class TooLargeError(InputError):
    """The file has more bytes than its kind may."""


def read_text(path: str | os.PathLike[str], limit: int | None = None) -> str:
    """Return the text of a file, with every line ending as a line feed. Any failure is an InputError."""
    return decode(read_bytes(path, limit), os.fspath(path), None)[0]


def read_bytes(path: str | os.PathLike[str], limit: int | None = None) -> bytes:
    """Return the content of a file or a named pipe. Any failure is an InputError."""
    name, limit = os.fspath(path), limit or MAX_BYTES
    try:
        file = expand_home(path)
        status = file.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{name or '.'} is a folder. Name a file.")
        if stat.S_ISCHR(status.st_mode) or stat.S_ISBLK(status.st_mode):
            raise InputError(f"{name} is a device. Name a file.")
        if status.st_size <= limit:
            piped = stat.S_ISFIFO(status.st_mode)
            with open(file, "rb", opener=_open_pipe if piped else None) as stream:
                content = stream.read(limit + 1 if piped or not status.st_size else status.st_size)
            if piped and not content:
                raise InputError(f"{name} is a pipe that nothing was written to. Start the program that writes first.")
            if len(content) <= limit:
                return content
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{name} does not exist. Check the name and the current folder.") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    raise TooLargeError(f"{name} is larger than the limit of {limit // 10**6:,} MB. Split it or thin it out.")


def _open_pipe(path: str, flags: int) -> int:
    """Open a named pipe. In the usual way, one without a writer would make this wait for ever."""
    if sys.platform == "win32":
        return os.open(path, flags)
    descriptor = os.open(path, flags | os.O_NONBLOCK)
    select.select([descriptor], [], [], PIPE_WAIT)
    os.set_blocking(descriptor, True)
    return descriptor


def check_unpacked(name: str, packed: int, unpacked: int, limit: int | None = None) -> None:
    """Refuse a compressed file that unpacks to too much."""
    limit = limit or MAX_BYTES
    if unpacked > limit:
        raise InputError(f"{name} unpacks to more than the limit of {limit // 10**6:,} MB. Split it or thin it out.")
    if unpacked > max(ANY_RATIO_BYTES, MAX_RATIO * packed):
        raise InputError(
            f"{name} unpacks to {unpacked // 10**6:,} MB, more than the limit of {MAX_RATIO} times its size. If it "
            "does hold measurements, save it without compression, or as CSV."
        )


def decode(content: bytes, name: str, encoding: str | None = None) -> tuple[str, str | None]:
    """Return the text, and the code page if one had to be detected. A byte-order mark overrules `encoding`."""
    encoding = next((codec for mark, codec in _MARKS if content.startswith(mark)), encoding) or _unmarked(content)
    detected = None
    try:
        try:
            text = content.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding or b"\0" in content.rstrip(b"\0"):
                raise
            text, detected = _legacy(content)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: this is not {encoding or 'readable'} text. "
            "Save the file as UTF-8, or name its encoding with --encoding."
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"--encoding '{encoding}' is not known. Examples: utf-8, cp1252, gbk, shift_jis.") from None
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text file, or is damaged: it holds zero bytes. Save it as UTF-8 text.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, detected


def _unmarked(content: bytes) -> str | None:
    """Detect UTF-16 or UTF-32 without a byte-order mark, by where the zero bytes of ASCII characters fall."""
    head = content[:4096]
    mostly_zero = [head[start::4].count(0) > len(head) / 10 for start in range(4)]
    return _ZERO_BYTES.get((mostly_zero[0], mostly_zero[1], mostly_zero[2], mostly_zero[3]))


def _legacy(content: bytes) -> tuple[str, str]:
    """Return text that is not all UTF-8, and its code page. UTF-8 stays so where Western text was added to it."""
    text = content.decode("utf-8", "surrogateescape")
    strays = len(content) - len(text.encode("utf-8", "ignore"))
    if len(text) - len(text.encode("ascii", "ignore")) >= 4 * strays:
        mended = re.sub(r"[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"), text)
        return mended, "cp1252"
    del text
    head = content[: content.find(b"\n", 4_000_000) + 1 or None]
    if head.isascii():
        head = content
    lines = list(dict.fromkeys(line for line in head.splitlines() if not line.isascii()))[:200]
    foreign = [line for line in lines if not _decodes(line, "utf-8")]
    if len(foreign) < len(lines):
        whole = [line for line in content.splitlines() if not line.isascii() and not _decodes(line, "utf-8")]
        page = _code_page(b"\n".join(whole[:200]), b"\n".join(whole))
        if page in _WESTERN:
            parts = content.splitlines(keepends=True)
            return "".join(line.decode("utf-8" if _decodes(line, "utf-8") else page) for line in parts), page
    page = _code_page(b"\n".join(lines), content)
    return content.decode(page), page


def _code_page(sample: bytes, content: bytes) -> str:
    """Return the first code page that spells words. A table has too few of them for statistics alone."""
    for page, usual in _USUAL_WORDS.items():
        if any(word.encode(page) in sample for word in usual.split()) and _decodes(content, page):
            return page
    words = re.findall(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*", sample[:20_000])
    for page in _WESTERN:
        if all(_is_western(word.decode(page, "replace")) for word in words) and _decodes(content, page):
            return page
    for common, page in _COMMON.items():
        if _decodes(sample, common) and _is_usual(sample.decode(common), common) and _decodes(content, page):
            return page
    from charset_normalizer import from_bytes

    pages = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "koi8_r", "gb18030", "cp932", "cp949", "big5", "euc_jp"]
    matches = [match.encoding for match in from_bytes(sample, cp_isolation=pages)]
    return next(page for page in (*matches, "cp1252", "latin-1") if _decodes(content, page))


def _decodes(content: bytes, page: str) -> bool:
    try:
        content.decode(page)
    except UnicodeDecodeError:
        return False
    return True


def _is_western(word: str) -> bool:
    """Return whether accented letters and usual signs stand alone or in short runs among ASCII letters."""
    special = [char for char in word if not char.isascii()]
    if any(char not in _SIGNS and not unicodedata.name(char, "").startswith("LATIN") for char in special):
        return False
    if re.search(r"[^\W\d_][³±£§][^\W\d_]|[a-z][À-ÖØ-ÞŠŽŸŒ]|ƒ", word):
        return False
    return len(word) == 1 or (len(special) < len(word) and not re.search(r"[^\x00-\x7f]{4}", word))


def _is_usual(text: str, page: str) -> bool:
    """Return whether the characters are the everyday ones of that code page's language."""
    special = [char for char in text if not char.isascii() and char.isalpha()]
    if page == "cp1251":
        words = re.findall(r"[^\W\d_A-Za-z]+", text)
        russian = all("\u0410" <= char <= "\u044f" or char in "\u0451\u0456\u0457\u0454" for char in special)
        return russian and all(word[1:].islower() or word.isupper() or len(word) == 1 for word in words)
    low, high = {"gb2312": (0xB0, 0xD7), "euc_kr": (0xB0, 0xC8), "cp932": (0x81, 0x98), "big5": (0xA4, 0xC6)}[page]
    codes = [char.encode(page, "replace") for char in special]
    spaced = re.search(r"[^\x00-\x7f] [^\x00-\x7f]", text)
    if page == "gb2312" and (spaced or len({*codes}) > 9) and all(code[0] <= 0xC8 for code in codes):
        return False  # Korean syllables fill just these rows, and Korean puts spaces between words.
    return sum(len(code) == 2 and low <= code[0] <= high for code in codes) > 0.9 * len(codes)
