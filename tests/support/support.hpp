// What most tests need: assertions on results, checkable values, a meter to set by hand, and waiting.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include <headroom/headroom.hpp>

namespace headroom {

void PrintTo(Level level, std::ostream* out);

namespace test {

/// A sanitizer makes the process several times as large, and as slow.
#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
inline constexpr bool is_sanitized = true;
#else
inline constexpr bool is_sanitized = false;
#endif

template <typename T>
testing::AssertionResult succeeds(const Result<T>& result) {
  if (result) return testing::AssertionSuccess();
  return testing::AssertionFailure() << to_string(result.error().code()) << ": " << result.error().message();
}

testing::AssertionResult is_error(const Error* error, Errc code, std::string_view words);

/// The result is the error `code`, and its message contains `words`.
template <typename T>
testing::AssertionResult fails(const Result<T>& result, Errc code, std::string_view words = "") {
  return is_error(result ? nullptr : &result.error(), code, words);
}

inline const RegionOptions off_heap_lru{.off_heap = true, .eviction = Eviction::heap_lru()};

std::string key(std::size_t number);
/// `size` bytes that follow from `seed`, so that a value can be checked without being kept.
std::string bytes(std::size_t seed, std::size_t size);
/// The key's value, or the name of the error in angle brackets.
std::string value_at(const Region& region, std::string_view key);

/// Puts `bytes(n, size)` at `key(n)` for n from `first` until a put fails. Returns that n, and the error.
std::pair<std::size_t, Error> fill(const Region& region, std::size_t size, std::size_t first = 0);
/// Puts `bytes(n, size)` at `key(n)` for `count` numbers from `first`, and stops at a failure.
testing::AssertionResult put_range(const Region& region, std::size_t first, std::size_t count, std::size_t size);

/// Waits for something that another thread will bring about. The deadline only keeps a failure from hanging.
bool eventually(const std::function<bool()>& condition);
/// Runs `body(0)` to `body(count - 1)` at once, each on its own thread.
void in_parallel(std::size_t count, const std::function<void(std::size_t)>& body);
/// How many of the process's threads have a name that starts so.
std::size_t threads_named(std::string_view prefix);

/// Forks, runs `body` in the child, and ends it with `exit`. It fails if an assertion does, or the child dies or hangs.
testing::AssertionResult passes_in_child(const std::function<void()>& body);
/// A size from /proc/self/status, such as "VmRSS".
std::size_t process_bytes(std::string_view field);

/// Stops the monitor, the evictors and the expirer.
void stop_background_work_of(Cache& cache);

class ManualMeter {
 public:
  void set(std::size_t used) const { *used_ = used; }
  Meter meter(bool lags = false) const {
    return {.used_bytes = [used = used_] { return used->load(); }, .lags = lags};
  }

 private:
  std::shared_ptr<std::atomic<std::size_t>> used_ = std::make_shared<std::atomic<std::size_t>>(0);
};

/// A list that one thread appends to while another looks.
template <typename T>
class Record {
 public:
  void add(T item) {
    const std::lock_guard lock(mutex_);
    items_.push_back(std::move(item));
  }
  std::vector<T> items() const {
    const std::lock_guard lock(mutex_);
    return items_;
  }

 private:
  mutable std::mutex mutex_;
  std::vector<T> items_;
};

/// A directory that goes away with the object.
class TemporaryDirectory {
 public:
  TemporaryDirectory();
  TemporaryDirectory(const TemporaryDirectory&) = delete;
  TemporaryDirectory& operator=(const TemporaryDirectory&) = delete;
  ~TemporaryDirectory();

  const std::string& path() const { return path_; }
  /// `name` starts with a slash. Makes the directories on the way.
  void write(const std::string& name, std::string_view text) const;

 private:
  std::string path_;
};

/// Gives a test a cache, and checks its whole structure when the test ends.
class CacheTest : public testing::Test {
 protected:
  /// Logging is off unless the options have a sink, and by default the machine's memory plays no part.
  Cache& open(CacheOptions options = {.off_heap_memory_size = 64_MiB});
  Region make_region(const RegionOptions& options);
  Cache& cache() { return *cache_; }
  ResourceManager& resources() { return cache_->resource_manager(); }
  void TearDown() override;

 private:
  std::optional<Cache> cache_;
  std::size_t regions_made_ = 0;
};

}  // namespace test
}  // namespace headroom
