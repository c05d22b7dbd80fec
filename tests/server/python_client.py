"""Usage: python_client.py PORT PASSWORD. Uses database 1 of a server as an application would, and prints nothing."""

import sys

import redis

client = redis.Redis("127.0.0.1", int(sys.argv[1]), db=1, password=sys.argv[2], client_name="app")
assert client.ping() and client.client_getname() == "app"
assert client.set("page", b"\x00\xff" * 50_000, ex=1000) and len(client.get("page")) == 100_000
assert 0 < client.ttl("page") <= 1000
assert client.set("page", "other", nx=True) is None
assert client.mset({"a": 1, "b": 2}) and client.mget("a", "none", "b") == [b"1", None, b"2"]
assert client.incr("a", 4) == 5 and client.incrbyfloat("b", 0.5) == 2.5
assert client.pipeline().incr("hits").expire("hits", 60).getdel("b").execute() == [1, True, b"2.5"]


def double(pipe):
    value = int(pipe.get("a"))
    pipe.multi()
    pipe.set("a", 2 * value)


assert client.transaction(double, "a") == [True] and client.get("a") == b"10"
assert sorted(client.scan_iter()) == [b"a", b"hits", b"page"]
assert client.info()["db1"]["keys"] == client.dbsize() == 3 and client.info()["db1"]["expires"] == 2
assert client.config_set("critical-process-percentage", 99)
assert client.config_get("critical-process-*") == {"critical-process-percentage": "99"}
assert client.command()["get"]["arity"] == 2
try:
    client.incr("page")
    sys.exit("a page was counted up")
except redis.ResponseError as error:
    assert "not an integer" in str(error)

lock = client.lock("job", timeout=100)
assert lock.acquire() and not client.lock("job").acquire(blocking=False)
assert lock.extend(500) and client.ttl("job") > 500 and lock.reacquire() and client.ttl("job") <= 100
lock.release()
assert not lock.locked() and lock.acquire() and client.set("job", "another's")
try:
    lock.release()
    sys.exit("another's lock was released")
except redis.exceptions.LockNotOwnedError:
    assert client.get("job") == b"another's"
assert client.client_info()["name"] == "app" and client.client_info()["db"] == 1
assert client.flushdb() and client.set("last", "word")
