"""Usage: django_client.py PORT. Uses a server as a Django site's cache, and prints nothing."""

import sys
from concurrent.futures import ThreadPoolExecutor

from django.conf import settings
from django.core.cache import cache

settings.configure(
    CACHES={"default": {"BACKEND": "django_redis.cache.RedisCache", "LOCATION": f"redis://127.0.0.1:{sys.argv[1]}/1"}}
)


def count_under_lock(_):
    with cache.lock("guard", timeout=100, sleep=0.001):
        cache.set("guarded", cache.get("guarded", 0) + 1)


cache.set("visits", 0, timeout=1000)
with ThreadPoolExecutor(8) as pool:
    assert sorted(pool.map(lambda _: cache.incr("visits"), range(1000))) == list(range(1, 1001))
    list(pool.map(count_under_lock, range(40)))
assert cache.get("guarded") == 40 and 0 < cache.ttl("visits") <= 1000

cache.set_many({f"page:{number}": number for number in range(40_000)})
assert cache.delete_pattern("page:*") == 40_000
assert sorted(cache.keys("*")) == ["guarded", "visits"]
