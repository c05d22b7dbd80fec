/* Headroom for C99, and for any language that can call C. Link libheadroom_c.so. docs/c-api.md has the names of the
 * options and statistics.
 *
 * Every function is thread-safe, but a handle must not be in use while it is released. Names, paths and options end
 * with a zero byte. Keys and values are any bytes, and may be NULL if their size is 0. */
#ifndef HEADROOM_C_H
#define HEADROOM_C_H

/* NOLINTBEGIN(modernize-*,readability-identifier-naming,*-enum-size,*-use-enum-class): this is C. */
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A function that returns an int returns one of these. Later releases may add codes. */
enum {
  HEADROOM_OK = 0,
  HEADROOM_NOT_FOUND = 1,
  HEADROOM_ALREADY_EXISTS = 2,
  HEADROOM_LOW_MEMORY = 4,
  HEADROOM_OUT_OF_OFF_HEAP_MEMORY = 5,
  HEADROOM_TOO_LARGE = 6,
  HEADROOM_INVALID_ARGUMENT = 7,
  HEADROOM_CLOSED = 8,
  HEADROOM_SYSTEM_ERROR = 11,
  HEADROOM_DISK_FAILED = 16
};

/* The caller's own. A call that fails fills it in, and one that succeeds leaves it alone. Any call takes NULL for it.
 */
typedef struct headroom_error {
  int code;
  char message[508]; /* The cause and the remedy. It ends with a zero byte. */
} headroom_error;

typedef struct headroom_cache headroom_cache;
typedef struct headroom_region headroom_region;
typedef struct headroom_value headroom_value;
typedef struct headroom_subscription headroom_subscription;

/* Such as "0.1.0". */
const char* headroom_version(void);

/* Caches. Options and settings are pairs with spaces between them, such as "max_memory=64MiB log_level=info". */

int headroom_cache_create(const char* options, headroom_cache** cache, headroom_error* error);
/* Closes the cache. Its regions then give HEADROOM_CLOSED, except for statistics, and held values stay valid. Each
   release takes NULL. */
void headroom_cache_release(headroom_cache* cache);
/* Changes sizes and thresholds, in the order given, up to the first that the cache refuses. If any of them cannot be
   parsed, none is changed. */
int headroom_cache_set(headroom_cache* cache, const char* settings, headroom_error* error);
/* One statistic, such as "memory.used_memory". */
int headroom_cache_stat(headroom_cache* cache, const char* name, double* value, headroom_error* error);
/* Every statistic, in the Prometheus text format. */
int headroom_cache_metrics(headroom_cache* cache, headroom_value** text, headroom_error* error);

/* `entries` and `skipped` may be NULL. */
int headroom_save_snapshot(headroom_cache* cache, const char* path, size_t* entries, headroom_error* error);
int headroom_load_snapshot(headroom_cache* cache, const char* path, size_t* entries, size_t* skipped,
                           headroom_error* error);

/* Level changes. */

enum { HEADROOM_NORMAL = 0, HEADROOM_EVICTION = 1, HEADROOM_CRITICAL = 2 };
/* `resource` is "memory", "heap", "off_heap" or "process", and `from` and `to` are levels. It runs on a thread of the
 * cache's, and may call the cache. */
typedef void (*headroom_level_callback)(void* context, const char* resource, int from, int to);

int headroom_subscribe(headroom_cache* cache, headroom_level_callback callback, void* context,
                       headroom_subscription** subscription, headroom_error* error);
/* Once it returns, the callback is not called again, and has finished unless it is the caller. */
void headroom_subscription_release(headroom_subscription* subscription);

/* Regions. */

int headroom_region_create(headroom_cache* cache, const char* name, const char* options, headroom_region** region,
                           headroom_error* error);
int headroom_region_find(headroom_cache* cache, const char* name, headroom_region** region, headroom_error* error);
/* Frees the region's entries and its name. Its handles must still be released. */
int headroom_region_destroy(headroom_cache* cache, const char* name, headroom_error* error);
/* Frees only the handle. */
void headroom_region_release(headroom_region* region);
/* One statistic, such as "entries". */
int headroom_region_stat(headroom_region* region, const char* name, double* value, headroom_error* error);

/* Entries. A key without a value gives HEADROOM_NOT_FOUND. */

enum {
  HEADROOM_KEEP_DEADLINE = 1, /* If the old value has a deadline, the new one keeps it. */
  HEADROOM_IF_ABSENT = 2,     /* Otherwise HEADROOM_ALREADY_EXISTS. */
  HEADROOM_IF_PRESENT = 4     /* Otherwise HEADROOM_NOT_FOUND. */
};

/* A lifetime of 0 leaves it to the region's time to live. `flags` is 0, or those above joined by `|`. */
int headroom_put(headroom_region* region, const void* key, size_t key_size, const void* value, size_t value_size,
                 int64_t lifetime_ms, unsigned flags, headroom_error* error);
int headroom_remove(headroom_region* region, const void* key, size_t key_size, headroom_error* error);
int headroom_clear(headroom_region* region, headroom_error* error);

/* Copies the value into `buffer`, and sets `*size`. If that is more than `capacity`, it copies nothing and gives
 * HEADROOM_TOO_LARGE. */
int headroom_copy(headroom_region* region, const void* key, size_t key_size, void* buffer, size_t capacity,
                  size_t* size, headroom_error* error);
/* Holds the value without a copy. Its bytes stay valid, unchanged and in use until it is released. */
int headroom_get(headroom_region* region, const void* key, size_t key_size, headroom_value** value,
                 headroom_error* error);
/* The bytes have no particular alignment, and no zero byte after them. */
const void* headroom_value_data(const headroom_value* value);
size_t headroom_value_size(const headroom_value* value);
void headroom_value_release(headroom_value* value);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*,readability-identifier-naming,*-enum-size,*-use-enum-class) */

#endif
