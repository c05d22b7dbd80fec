#include "regions/src/backing/strategy_host.hpp"

#include <bit>
#include <utility>

#include "base/src/threads/wait_graph.hpp"

namespace headroom::detail {
namespace {

// The record, its node in the map, and malloc's overhead on both.
std::int64_t record_bytes(std::string_view key) noexcept { return static_cast<std::int64_t>(144 + key.size()); }

}  // namespace

template <typename F>
bool StrategyHost::call(const char* hook, F body) noexcept {
  const InStrategy in_strategy;
  bool returned = true;
  try {
    body(*strategy_);
  } catch (...) {
    returned = false;
    // A strategy that throws once tends to throw for every entry.
    if (std::has_single_bit(++failures_)) {
      log_.log(LogLevel::error, [&, count = failures_] {
        return "an eviction strategy failed in " + (hook + (" (failure " + std::to_string(count))) +
               "): " + error_from_current_exception().message();
      });
    }
  }
  return returned;
}

Result<> StrategyHost::open(std::shared_ptr<EvictionStrategy> strategy, std::size_t limit) noexcept {
  Result<> initialized = guarded([&] {
    strategy->initialize(limit);
    return Result<>();
  });
  const Lock lock(mutex_);
  if (initialized) strategy_ = std::move(strategy);
  return initialized;
}

void StrategyHost::close() noexcept {
  std::shared_ptr<EvictionStrategy> closed;  // Dropped after the lock.
  const Lock lock(mutex_);
  if (!strategy_) return;
  while (!records_.empty()) remove(*records_.begin()->second);
  call("close", [](EvictionStrategy& strategy) { strategy.close(); });
  closed.swap(strategy_);
}

bool StrategyHost::note_stored(std::string_view key, std::string_view value, Origin origin) noexcept {
  const Lock lock(mutex_);
  if (!strategy_) return true;
  if (Record* record = find(key)) {
    call("on_update", [&](EvictionStrategy& strategy) { strategy.on_update(*record, value); });
    return true;
  }
  Record* record = nullptr;
  try {
    auto made = std::make_unique<Record>(*this, key);
    record = made.get();
    records_.emplace(record->key(), std::move(made));
  } catch (const std::bad_alloc&) {
    return false;
  }
  index_.count_bytes(record_bytes(key));
  const bool known = origin == Origin::caller
                         ? call("on_insert", [&](EvictionStrategy& strategy) { strategy.on_insert(*record, value); })
                         : call("on_load", [&](EvictionStrategy& strategy) { strategy.on_load(*record, value); });
  if (!known) forget(*record);
  return known;
}

void StrategyHost::note_read(std::string_view key) noexcept {
  if (InStrategy::is_active()) return;
  const Lock lock(mutex_);
  if (Record* record = find(key)) call("on_read", [&](EvictionStrategy& strategy) { strategy.on_read(*record); });
}

void StrategyHost::note_removed(std::string_view key) noexcept {
  const Lock lock(mutex_);
  if (Record* record = find(key)) remove(*record);
}

void StrategyHost::note_cleared() noexcept {
  const Lock lock(mutex_);
  while (!records_.empty()) remove(*records_.begin()->second);
}

bool StrategyHost::evict(TryEvict try_evict) noexcept {
  if (InStrategy::is_active()) return true;
  const Lock lock(mutex_);
  if (records_.empty()) return false;
  evicting_ = &try_evict;
  call("evict", [](EvictionStrategy& strategy) { strategy.evict(1); });
  evicting_ = nullptr;
  return true;
}

// The mutex is held further up this thread's stack, by `evict`.
bool StrategyHost::try_evict(Record& record) noexcept HEADROOM_UNCHECKED_LOCKING {
  if (!InStrategy::is_active() || evicting_ == nullptr) return false;
  const TryEvict* evicting = std::exchange(evicting_, nullptr);
  const bool evicted = (*evicting)(record.key());
  if (evicted) remove(record);
  evicting_ = evicting;
  return evicted;
}

StrategyHost::Record* StrategyHost::find(std::string_view key) noexcept {
  const auto found = records_.find(key);
  return found != records_.end() ? found->second.get() : nullptr;
}

void StrategyHost::remove(Record& record) noexcept {
  call("on_remove", [&](EvictionStrategy& strategy) { strategy.on_remove(record); });
  forget(record);
}

void StrategyHost::forget(Record& record) noexcept {
  index_.count_bytes(-record_bytes(record.key()));
  records_.erase(records_.find(record.key()));
}

}  // namespace headroom::detail
