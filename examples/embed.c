/* Fills a bounded cache from C, and reads from it with and without a copy. */
#include <headroom/c.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static headroom_error error;

static void check(int code) {
  if (code == HEADROOM_OK) return;
  fprintf(stderr, "%s\n", error.message);
  _Exit(1);
}

int main(void) {
  headroom_cache* cache;
  headroom_region* pages;
  check(headroom_cache_create("max_memory=16MiB", &cache, &error));
  check(headroom_region_create(cache, "pages", "off_heap=true eviction=heap_lru", &pages, &error));

  static char page[4096];
  char key[32];
  for (int i = 0; i < 10000; ++i) { /* 40 MB into 16 MiB, each for a minute. */
    snprintf(key, sizeof key, "page:%d", i);
    check(headroom_put(pages, key, strlen(key), page, sizeof page, 60000, 0, &error));
  }

  size_t size;
  headroom_value* held;
  double entries;
  check(headroom_copy(pages, key, strlen(key), page, sizeof page, &size, &error));
  check(headroom_get(pages, key, strlen(key), &held, &error));
  check(headroom_region_stat(pages, "entries", &entries, &error));
  printf("%.0f pages; the last has %zu bytes\n", entries, headroom_value_size(held));

  headroom_value_release(held);
  headroom_region_release(pages);
  headroom_cache_release(cache);
  return size == sizeof page && entries < 10000 ? 0 : 1;
}
