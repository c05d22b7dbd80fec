#include <headroom/local_cache.hpp>

#include <algorithm>

#include "base/src/errors.hpp"
#include "base/src/system/fork.hpp"
#include "base/src/threads/wait_graph.hpp"
#include "local-cache/src/copies.hpp"
#include "local-cache/src/follower.hpp"

namespace headroom {
namespace detail {
namespace {

Result<> validate_local_cache(const LocalCacheOptions& options) {
  if (options.update_mode > UpdateMode::none)
    return fail(Errc::invalid_argument, "update_mode is not one of UpdateMode's values");
  if (options.batch_size == 0 || options.batch_size > 1'000'000) {
    return fail(Errc::invalid_argument, "batch_size must be from 1 to 1,000,000");
  }
  for (const auto& [name, time] : {std::pair{"batch_timeout", options.batch_timeout},
                                   {"max_time_to_live", options.max_time_to_live},
                                   {"max_disconnection_duration", options.max_disconnection_duration}}) {
    if (time.count() < 0 || time > longest_duration) {
      return fail_with_text(Errc::invalid_argument, std::string(name) + " must be from 0 to 100 years");
    }
  }
  return {};
}

// Before the master sees it, so that every master has the same limits.
Result<> validate_batch(std::span<const Operation> batch) noexcept {
  if (batch.size() > max_batch_size) {
    return fail(Errc::too_large, "the batch has {} operations, and the limit is {}", batch.size(), max_batch_size);
  }
  for (const Operation& operation : batch) {
    if (operation.key.size() > max_key_size || operation.value.size() > max_value_size) {
      return fail(Errc::too_large, "a key is at most {} bytes, and a value {B}", max_key_size, max_value_size);
    }
    if (operation.options.lifetime.count() < 0 || operation.options.lifetime > longest_duration) {
      return fail(Errc::invalid_argument, "the lifetime must be from 0 to 100 years");
    }
  }
  return {};
}

}  // namespace

class LocalCacheCore {
 public:
  LocalCacheCore(const Cache& cache, const Region& region, std::shared_ptr<Master> master,
                 const LocalCacheOptions& options, std::shared_ptr<LocalCacheCounters> counters)
      : cache_(cache),
        region_(region),
        master_(std::move(master)),
        // Without a feed of changes, a waiting call has to keep asking.
        longest_wait_(options.update_mode == UpdateMode::none ? 20 : 500),
        counters_(std::move(counters)),
        copies_(region, *master_, *counters_, options.max_time_to_live),
        follower_(cache_, region, *master_, copies_, *counters_, options) {}
  LocalCacheCore(const LocalCacheCore&) = delete;
  LocalCacheCore& operator=(const LocalCacheCore&) = delete;
  ~LocalCacheCore() {
    follower_.stop();
    if (!region_.is_closed()) static_cast<void>(cache_.destroy_region(region_.name()));
  }

  Follower& follower() noexcept { return follower_; }
  Copies& copies() noexcept { return copies_; }
  LocalCacheStats stats() const noexcept { return counters_->snapshot(); }

  bool is_inherited() const noexcept { return home_.is_inherited(); }
  Result<> check_usable() noexcept {
    if (is_inherited()) return inherited();
    if (region_.is_closed())
      return fail(Errc::closed, "the local cache's region was destroyed, or its cache is closed");
    return follower_.check_connection();
  }

  Result<> fetch_all(std::span<const std::string_view> keys, std::span<std::optional<Value>> values) noexcept {
    return check_usable().and_then([&] { return guarded([&] { return copies_.fetch(keys, values); }); });
  }

  Result<Value> fetch(std::string_view key) noexcept {
    std::optional<Value> value;
    if (Result<> fetched = fetch_all({&key, 1}, {&value, 1}); !fetched) return Failure(fetched.error());
    if (!value) return fail(Errc::not_found, "the key has no value");
    return std::move(*value);
  }

  Result<> commit(std::span<const Operation> batch) noexcept {
    if (Result<> valid = check_usable().and_then([&] { return validate_batch(batch); }); !valid || batch.empty())
      return valid;
    Result<> committed = counted(guarded([&] { return master_->commit(batch); }));
    // Whatever the outcome: it may be unknown, and a conflict shows that a copy is stale.
    for (const Operation& operation : batch) copies_.drop(operation.key);
    return committed;
  }

  // The new copy comes from the master, so that it has the master's expiry, and any write that overtook this one.
  Result<> put(const Operation& operation) noexcept {
    if (!region_.contains(operation.key) || InCallback::depth() != 0) return commit({&operation, 1});
    follower_.expect_own_change(operation.key, true);
    Result<> stored = commit({&operation, 1});
    if (stored) copies_.fetch_own_write(operation.key);
    if (!stored) follower_.expect_own_change(operation.key, false);
    return stored;
  }

  Result<Value> take(std::string_view key) noexcept {
    if (Result<> usable = check_usable(); !usable) return Failure(usable.error());
    const Result<std::string> taken = counted(guarded([&] { return master_->take(key); }));
    copies_.drop(key);
    return taken.and_then([&](const std::string& value) { return region_.unstored_value(value, never); });
  }

  /// Repeats `attempt` whenever the key may have got a value, for as long as it gives `not_found` and there is time.
  Result<Value> await(std::string_view key, std::chrono::milliseconds timeout,
                      FunctionRef<Result<Value>()> attempt) noexcept {
    if (is_inherited()) return inherited();
    if (timeout.count() < 0) return fail(Errc::invalid_argument, "the timeout must not be negative");
    const TimePoint deadline = steady_now() + std::min(timeout, longest_duration);
    Waiters::Waiter waiter(follower_.waiters(), key);
    for (;;) {
      Result<Value> result = attempt();
      if (result || result.error().code() != Errc::not_found || steady_now() >= deadline) return result;
      waiter.wait_until(std::min(deadline, steady_now() + longest_wait_));
    }
  }

 private:
  template <typename T>
  Result<T> counted(Result<T> result) noexcept {
    if (!result && result.error().code() != Errc::conflict && result.error().code() != Errc::not_found) {
      ++counters_->master_errors;
    }
    return result;
  }

  HomeProcess home_;
  InternalCache cache_;
  const InternalRegion region_;
  const std::shared_ptr<Master> master_;
  const std::chrono::milliseconds longest_wait_;
  const std::shared_ptr<LocalCacheCounters> counters_;
  Copies copies_;
  Follower follower_;
};

}  // namespace detail

using detail::Failure;

Result<LocalCache> LocalCache::create(Cache& cache, std::string_view name, std::shared_ptr<Master> master,
                                      const LocalCacheOptions& options) noexcept {
  return detail::guarded([&]() -> Result<LocalCache> {
    if (!master) return detail::fail(Errc::invalid_argument, "a local cache needs a master");
    if (Result<> valid = detail::validate_local_cache(options); !valid) return Failure(valid.error());
    Result<std::unique_ptr<Master::Feed>> feed = master->follow({.changes = options.update_mode != UpdateMode::none});
    const bool is_down = !feed && (feed.error().code() == Errc::disconnected || feed.error().code() == Errc::timeout);
    if (!feed && !(is_down && options.start_without_master)) return Failure(feed.error());
    if (feed && !*feed) return detail::fail(Errc::invalid_argument, "the master gave no feed");
    const auto counters = std::make_shared<detail::LocalCacheCounters>();
    const RegionOptions copies{.off_heap = options.off_heap,
                               .eviction = options.eviction.and_heap_lru(),
                               .eviction_order = options.eviction_order};
    const Result<Region> region = detail::InternalCache(cache).create_local_cache(name, copies, counters);
    if (!region) return Failure(region.error());
    std::shared_ptr<detail::LocalCacheCore> core;
    try {
      core = detail::make_shared_for_this_process<detail::LocalCacheCore>(cache, *region, master, options, counters);
    } catch (const std::bad_alloc&) {
      static_cast<void>(cache.destroy_region(name));
      throw;
    }
    return core->follower().start(std::move(feed)).map([&] { return LocalCache(*region, core); });
  });
}

Result<Value> LocalCache::get(std::string_view key) const noexcept {
  Result<Value> copy = region_.get(key);
  return copy || copy.error().code() != Errc::not_found ? std::move(copy) : core_->fetch(key);
}

Result<Value> LocalCache::get(std::string_view key, GetOptions options) const noexcept {
  if (options.memory_only) return core_->check_usable().and_then([&] { return region_.get(key, options); });
  Result<Value> copy = region_.get(key);
  if (copy || copy.error().code() != Errc::not_found) return copy;
  return core_->await(key, options.timeout, [&] { return core_->fetch(key); });
}

Result<> LocalCache::read_by_slow_path(std::string_view key, bool is_miss,
                                       detail::FunctionRef<void(std::string_view)> visitor) const noexcept {
  Result<> copy = is_miss ? region_.missing() : region_.read_by_slow_path(key, visitor);
  if (copy || copy.error().code() != Errc::not_found) return copy;
  return detail::guarded([&] { return core_->fetch(key).map([&](const Value& value) { visitor(value.view()); }); });
}

Result<std::vector<std::optional<Value>>> LocalCache::get_all(std::span<const std::string_view> keys) const noexcept {
  Result<std::vector<std::optional<Value>>> values = region_.get_all(keys);
  if (Result<> fetched = values ? core_->fetch_all(keys, *values) : Result<>(); !fetched)
    return Failure(fetched.error());
  return values;
}

Result<> LocalCache::put(std::string_view key, std::string_view value, PutOptions options) const noexcept {
  return core_->put(Operation::put(key, value, options));
}

Result<> LocalCache::remove(std::string_view key) const noexcept { return commit({Operation::remove(key)}); }

Result<Value> LocalCache::take(std::string_view key, std::chrono::milliseconds timeout) const noexcept {
  return core_->await(key, timeout, [&] { return core_->take(key); });
}

Result<> LocalCache::commit(std::span<const Operation> batch) const noexcept { return core_->commit(batch); }
void LocalCache::evict(std::string_view key) const noexcept {
  if (!core_->is_inherited()) core_->copies().drop(key);
}
void LocalCache::evict_all() const noexcept {
  if (!core_->is_inherited()) core_->copies().drop_all();
}
LocalCacheStats LocalCache::stats() const noexcept { return core_->stats(); }

}  // namespace headroom
