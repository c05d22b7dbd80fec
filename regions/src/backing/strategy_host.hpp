// Runs a user's EvictionStrategy: one call at a time, and catches whatever it throws. Thread-safe.
//
// The strategy sees a record for each key rather than the entry itself, which is replaced by every write and moved by
// defragmentation. The caller holds the key's lock for `note_stored` and `note_removed`, so the records follow the
// index.
#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <unordered_map>

#include <headroom/eviction_strategy.hpp>

#include "base/src/threads/mutex.hpp"
#include "regions/src/index/index.hpp"
#include "regions/src/map/step.hpp"
#include "resource-manager/src/events.hpp"

namespace headroom::detail {

class StrategyHost {
 public:
  /// Evicts the key unless it is in use, and returns whether it did.
  using TryEvict = FunctionRef<bool(std::string_view key)>;

  /// The records count as part of `index`.
  StrategyHost(Index& index, Events& log) noexcept : index_(index), log_(log) {}

  Result<> open(std::shared_ptr<EvictionStrategy> strategy, std::size_t limit) noexcept;
  /// Later calls do nothing.
  void close() noexcept;

  /// False if the strategy does not know the entry, and so could never evict it.
  bool note_stored(std::string_view key, std::string_view value, Origin origin) noexcept;
  void note_read(std::string_view key) noexcept;
  void note_removed(std::string_view key) noexcept;
  void note_cleared() noexcept;
  /// Asks for one eviction. False if the strategy has no entries.
  bool evict(TryEvict try_evict) noexcept;

 private:
  class Record final : public EvictableEntry {
   public:
    Record(StrategyHost& host, std::string_view key) : host_(host), key_(key) {}

    std::string_view key() const noexcept override { return key_; }
    bool try_evict() noexcept override { return host_.try_evict(*this); }

   private:
    StrategyHost& host_;
    std::string key_;
  };

  /// False if the hook threw.
  template <typename F>
  bool call(const char* hook, F body) noexcept HEADROOM_REQUIRES(mutex_);
  bool try_evict(Record& record) noexcept;
  Record* find(std::string_view key) noexcept HEADROOM_REQUIRES(mutex_);
  void remove(Record& record) noexcept HEADROOM_REQUIRES(mutex_);
  void forget(Record& record) noexcept HEADROOM_REQUIRES(mutex_);

  Index& index_;
  Events& log_;
  Mutex mutex_;
  std::shared_ptr<EvictionStrategy> strategy_ HEADROOM_GUARDED_BY(mutex_);  // Null unless open.
  std::unordered_map<std::string_view, std::unique_ptr<Record>> records_ HEADROOM_GUARDED_BY(mutex_);
  const TryEvict* evicting_ HEADROOM_GUARDED_BY(mutex_) = nullptr;
  std::uint64_t failures_ HEADROOM_GUARDED_BY(mutex_) = 0;
};

}  // namespace headroom::detail
