"""Uses Headroom from Python through ctypes, and restarts warm. The argument, if any, is the path of libheadroom_c.so."""

import ctypes as c
import sys
import tempfile

library = c.CDLL(sys.argv[1] if len(sys.argv) > 1 else "libheadroom_c.so.0")
NOT_FOUND = 1


class Error(c.Structure):
    _fields_ = [("code", c.c_int), ("message", c.c_char * 508)]


def call(name, *arguments):
    """Returns False for a key or file that is not found, and raises any other error."""
    error = Error()
    code = getattr(library, "headroom_" + name)(*arguments, c.byref(error))
    if code not in (0, NOT_FOUND):
        raise RuntimeError(error.message.decode())
    return code == 0


def sized(data):
    return data, c.c_size_t(len(data))


def start(snapshot):
    cache, region = c.c_void_p(), c.c_void_p()
    call("cache_create", b"max_memory=16MiB", c.byref(cache))
    call("region_create", cache, b"pages", b"off_heap=true eviction=heap_lru", c.byref(region))
    call("load_snapshot", cache, snapshot, None, None)
    return cache, region


def stop(cache, region, snapshot):
    call("save_snapshot", cache, snapshot, None)
    library.headroom_region_release(region)
    library.headroom_cache_release(cache)


def get(region, key):
    buffer, size = c.create_string_buffer(4096), c.c_size_t()
    return buffer.raw[: size.value] if call("copy", region, *sized(key), *sized(buffer), c.byref(size)) else None


with tempfile.TemporaryDirectory() as folder:
    snapshot = f"{folder}/cache.snapshot".encode()
    cache, pages = start(snapshot)
    call("put", pages, *sized(b"home"), *sized(b"<h1>Home</h1>"), c.c_int64(60_000), 0)
    stop(cache, pages, snapshot)

    cache, pages = start(snapshot)
    found = get(pages, b"home"), get(pages, b"away")
    stop(cache, pages, snapshot)
    print(found)
    sys.exit(found != (b"<h1>Home</h1>", None))
