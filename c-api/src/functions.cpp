// The functions of <headroom/c.h>. Each checks its pointers, calls the C++ API, and lets no exception out.
#include <headroom/c.h>

#include <algorithm>

#include "base/src/errors.hpp"
#include "c-api/src/names.hpp"

// NOLINTBEGIN(readability-identifier-naming): C's names.
struct headroom_cache {
  headroom::Cache cache;
};
struct headroom_region {
  headroom::Region region;
};
struct headroom_subscription {
  headroom::Subscription subscription;
};
/// An entry's value, or else text.
struct headroom_value {
  headroom::Value value;
  std::string text{};

  std::string_view view() const noexcept { return text.empty() ? value.view() : text; }
};
// NOLINTEND(readability-identifier-naming)

namespace {

using namespace headroom;
using namespace headroom::detail;

constexpr bool is(int code, Errc errc) { return code == static_cast<int>(errc); }
static_assert(is(HEADROOM_NOT_FOUND, Errc::not_found) && is(HEADROOM_ALREADY_EXISTS, Errc::already_exists) &&
              is(HEADROOM_LOW_MEMORY, Errc::low_memory) &&
              is(HEADROOM_OUT_OF_OFF_HEAP_MEMORY, Errc::out_of_off_heap_memory) &&
              is(HEADROOM_TOO_LARGE, Errc::too_large) && is(HEADROOM_INVALID_ARGUMENT, Errc::invalid_argument) &&
              is(HEADROOM_CLOSED, Errc::closed) && is(HEADROOM_SYSTEM_ERROR, Errc::system_error) &&
              is(HEADROOM_DISK_FAILED, Errc::disk_failed));

/// A pointer that a call needs, unless it points at no bytes.
struct Needed {
  const char* name;
  const void* pointer;
  std::size_t size = 1;
};

int report(const Error& failure, headroom_error* error) noexcept {
  const int code = static_cast<int>(failure.code());
  if (error == nullptr) return code;
  const std::string message = failure.message();
  const std::span<char> room(error->message);
  std::size_t size = std::min(message.size(), room.size() - 1);
  const auto is_inside_character = [&] { return (static_cast<unsigned char>(message[size]) & 0xc0U) == 0x80; };
  while (size != 0 && is_inside_character()) --size;
  room[message.copy(room.data(), size)] = '\0';
  error->code = code;
  return code;
}

template <typename F>
int call(headroom_error* error, std::initializer_list<Needed> needed, F body) noexcept {
  const Result<> result = guarded([&]() -> Result<> {
    for (const auto& [name, pointer, size] : needed) {
      if (pointer == nullptr && size != 0)
        return fail_with_text(Errc::invalid_argument, std::string(name) + " is NULL");
    }
    return body();
  });
  return result ? HEADROOM_OK : report(result.error(), error);
}

/// For a call that makes a handle, which is NULL after a failure.
template <typename Handle, typename F>
int make(Handle** handle, headroom_error* error, std::initializer_list<Needed> needed, F body) noexcept {
  if (handle == nullptr) return report(fail(Errc::invalid_argument, "the place for the result is NULL").value(), error);
  *handle = nullptr;
  return call(error, needed, [&] {
    return body().map(
        [&](auto&& made) { *handle = std::make_unique<Handle>(Handle{std::forward<decltype(made)>(made)}).release(); });
  });
}

std::string_view bytes_at(const void* data, std::size_t size) noexcept {
  return size != 0 ? std::string_view(static_cast<const char*>(data), size) : "";
}
std::string_view text_at(const char* text) noexcept { return text != nullptr ? text : ""; }

}  // namespace

extern "C" {

const char* headroom_version() { return HEADROOM_VERSION; }

int headroom_cache_create(const char* options, headroom_cache** cache, headroom_error* error) {
  return make(cache, error, {}, [&] { return c_api::parse_cache_options(text_at(options)).and_then(&Cache::create); });
}

void headroom_cache_release(headroom_cache* cache) {
  // First, since a callback may use the handle while its last events are delivered.
  if (cache != nullptr) cache->cache.close();
  delete cache;
}

int headroom_cache_set(headroom_cache* cache, const char* settings, headroom_error* error) {
  return call(error, {{"cache", cache}, {"settings", settings}},
              [&] { return c_api::apply_settings(cache->cache, settings); });
}

int headroom_cache_stat(headroom_cache* cache, const char* name, double* value, headroom_error* error) {
  return call(error, {{"cache", cache}, {"name", name}, {"value", value}},
              [&] { return c_api::statistic(cache->cache, name).map([&](double figure) { *value = figure; }); });
}

int headroom_cache_metrics(headroom_cache* cache, headroom_value** text, headroom_error* error) {
  return make(text, error, {{"cache", cache}}, [&] {
    return cache->cache.regions().and_then([&](const auto&) -> Result<headroom_value> {
      std::string metrics = cache->cache.prometheus_text();
      if (metrics.empty()) return malloc_failed();
      return headroom_value{{}, std::move(metrics)};
    });
  });
}

int headroom_save_snapshot(headroom_cache* cache, const char* path, size_t* entries, headroom_error* error) {
  return call(error, {{"cache", cache}, {"path", path}}, [&] {
    return cache->cache.save_snapshot(path).map([&](const SnapshotStats& saved) {
      if (entries != nullptr) *entries = saved.entries;
    });
  });
}

int headroom_load_snapshot(headroom_cache* cache, const char* path, size_t* entries, size_t* skipped,
                           headroom_error* error) {
  return call(error, {{"cache", cache}, {"path", path}}, [&] {
    return cache->cache.load_snapshot(path).map([&](const SnapshotStats& loaded) {
      if (entries != nullptr) *entries = loaded.entries;
      if (skipped != nullptr) *skipped = loaded.skipped;
    });
  });
}

int headroom_subscribe(headroom_cache* cache, headroom_level_callback callback, void* context,
                       headroom_subscription** subscription, headroom_error* error) {
  return make(subscription, error, {{"cache", cache}, {"callback", reinterpret_cast<const void*>(callback)}}, [&] {
    return cache->cache.resource_manager().subscribe([=](const LevelChange& change) {
      callback(context, std::string(to_string(change.resource)).c_str(), static_cast<int>(change.from),
               static_cast<int>(change.to));
    });
  });
}

void headroom_subscription_release(headroom_subscription* subscription) { delete subscription; }

int headroom_region_create(headroom_cache* cache, const char* name, const char* options, headroom_region** region,
                           headroom_error* error) {
  return make(region, error, {{"cache", cache}, {"name", name}}, [&] {
    return c_api::parse_region_options(text_at(options)).and_then([&](const RegionOptions& parsed) {
      return cache->cache.create_region(name, parsed);
    });
  });
}

int headroom_region_find(headroom_cache* cache, const char* name, headroom_region** region, headroom_error* error) {
  return make(region, error, {{"cache", cache}, {"name", name}}, [&] { return cache->cache.region(name); });
}

int headroom_region_destroy(headroom_cache* cache, const char* name, headroom_error* error) {
  return call(error, {{"cache", cache}, {"name", name}}, [&] { return cache->cache.destroy_region(name); });
}

void headroom_region_release(headroom_region* region) { delete region; }

int headroom_region_stat(headroom_region* region, const char* name, double* value, headroom_error* error) {
  return call(error, {{"region", region}, {"name", name}, {"value", value}},
              [&] { return c_api::statistic(region->region, name).map([&](double figure) { *value = figure; }); });
}

int headroom_put(headroom_region* region, const void* key, size_t key_size, const void* value, size_t value_size,
                 int64_t lifetime_ms, unsigned flags, headroom_error* error) {
  return call(error, {{"region", region}, {"key", key, key_size}, {"value", value, value_size}}, [&]() -> Result<> {
    const PutOptions options{std::chrono::milliseconds(lifetime_ms), (flags & HEADROOM_KEEP_DEADLINE) != 0};
    switch (flags & ~unsigned{HEADROOM_KEEP_DEADLINE}) {
      case 0: return region->region.put(bytes_at(key, key_size), bytes_at(value, value_size), options);
      case HEADROOM_IF_ABSENT:
        return region->region.create(bytes_at(key, key_size), bytes_at(value, value_size), options);
      case HEADROOM_IF_PRESENT:
        return region->region.replace(bytes_at(key, key_size), bytes_at(value, value_size), options);
      default:
        return fail(Errc::invalid_argument, "flags ({}) has an unknown flag, or two that contradict each other", flags);
    }
  });
}

int headroom_remove(headroom_region* region, const void* key, size_t key_size, headroom_error* error) {
  return call(error, {{"region", region}, {"key", key, key_size}},
              [&] { return region->region.remove(bytes_at(key, key_size)); });
}

int headroom_clear(headroom_region* region, headroom_error* error) {
  return call(error, {{"region", region}}, [&] { return region->region.clear(); });
}

int headroom_copy(headroom_region* region, const void* key, size_t key_size, void* buffer, size_t capacity,
                  size_t* size, headroom_error* error) {
  return call(error, {{"region", region}, {"key", key, key_size}, {"buffer", buffer, capacity}, {"size", size}}, [&] {
    const auto copy = [&](std::string_view value) {
      *size = value.size();
      if (value.size() <= capacity) value.copy(static_cast<char*>(buffer), value.size());
    };
    return region->region.read(bytes_at(key, key_size), copy).and_then([&]() -> Result<> {
      if (*size <= capacity) return {};
      return fail(Errc::too_large, "the value has {} bytes, and the buffer only {}", *size, capacity);
    });
  });
}

int headroom_get(headroom_region* region, const void* key, size_t key_size, headroom_value** value,
                 headroom_error* error) {
  return make(value, error, {{"region", region}, {"key", key, key_size}},
              [&] { return region->region.get(bytes_at(key, key_size)); });
}

const void* headroom_value_data(const headroom_value* value) {
  return value != nullptr ? value->view().data() : nullptr;
}
size_t headroom_value_size(const headroom_value* value) { return value != nullptr ? value->view().size() : 0; }
void headroom_value_release(headroom_value* value) { delete value; }

}  // extern "C"
