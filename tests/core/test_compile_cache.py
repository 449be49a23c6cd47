"""A damaged file in the cache of compiled code is compiled and written again, and is never run."""

import errno
import os
import random
import struct

import numba
import pytest

from cbmfit.core.compiled import compiled

FACTOR = 1.2345678


def scaled(x):
    return FACTOR * x


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def was_cached(argument=2.0, signature=None):
    """Compile or load the function as a new process would, and check its result."""
    function = compiled(scaled, signature)
    assert function(argument) == FACTOR * argument
    return bool(function.stats.cache_hits)


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: random.Random(0).randbytes(len(content)),
    "zeros": lambda content: bytes(len(content)),
    "another pickle": lambda content: b"\x80\x04K\x01.",
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_file_that_cannot_be_unpickled_is_replaced(cache, suffix, damage):
    assert not was_cached()
    (path,) = cache.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert not was_cached()
    assert was_cached()


@pytest.mark.parametrize(
    ("old", "new"),
    [(b"BC\xc0\xde", b"\0\0\0\0"), (b".text", b"\xff" * 5), (struct.pack("d", FACTOR), struct.pack("d", 7.0))],
    ids=["bitcode", "object code", "a constant"],
)
@pytest.mark.skipif(os.name != "posix" or os.uname().machine != "x86_64", reason="looks for bytes of x86 code")
def test_damaged_code_that_would_unpickle_is_replaced(cache, old, new):
    assert not was_cached(signature="float64(float64)")
    (path,) = cache.rglob("*.nbc")
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))
    assert not was_cached(signature="float64(float64)")
    assert was_cached(signature="float64(float64)")


def test_code_for_other_argument_types_is_not_run(cache):
    assert not was_cached(2.0) and not was_cached(2)
    for_floats, for_integers = sorted(cache.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert not was_cached(2.5) and was_cached(2)


def test_another_release_compiles_again(monkeypatch):
    assert not was_cached() and was_cached()
    monkeypatch.setattr("cbmfit.core.compile_cache.__version__", "99")
    assert not was_cached()


def test_a_full_disk_only_costs_the_cache(cache, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(os, "replace", full)
    assert not was_cached() and not list(cache.rglob("*.nb*"))
