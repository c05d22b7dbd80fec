// Eviction and expiry where the disk or a strategy must know. A key that is being written is passed over.
#include "base/src/wait_graph.hpp"
#include "regions/src/backing.hpp"

namespace headroom::detail {
namespace {

constexpr int max_nominees = 32;

}  // namespace

std::optional<std::size_t> Backing::evict_one(Resource resource, FunctionRef<Value()> nominate) noexcept {
  if (strategy_) return evict_by_strategy(resource);
  for (int attempt = 0; attempt < max_nominees; ++attempt) {
    Entry* evicted = nullptr;
    {
      const Value nominee = nominate();
      const Entry* entry = EntryStore::entry_of(nominee);
      if (entry == nullptr) break;
      Claim claim;
      if (!claims_.try_acquire(claim, entry->key())) continue;
      if (!evict_claimed(entry->key()).map([&](Entry* unlinked) { evicted = unlinked; })) break;
    }
    if (evicted != nullptr) return region_.store_.retire(*evicted, resource);
  }
  return std::nullopt;
}

std::optional<std::size_t> Backing::evict_by_strategy(Resource resource) noexcept {
  std::optional<std::size_t> freed;
  bool has_failed = false;  // A strategy would go on to try every entry.
  const bool has_entries = strategy_->evict([&](std::string_view key) {
    Claim claim;
    if (has_failed) return false;
    if (!claims_.try_acquire(claim, key)) {
      ++busy_victims_;
      return false;
    }
    // One reference is the index's, one this thread's, and a walk may have one.
    if (const Value held = region_.hold(key); const Entry* entry = EntryStore::entry_of(held)) {
      if (entry->chunk().references() > 2 + region_.walks_) return false;
    }
    const Result<Entry*> evicted = evict_claimed(key);
    has_failed = !evicted;
    if (evicted && *evicted != nullptr) freed = freed.value_or(0) + region_.store_.retire(**evicted, resource);
    return evicted.has_value();
  });
  if (freed) overshoots_ = 0;
  // What fills the region is then on its way to the strategy.
  if (!has_entries) ++busy_victims_;
  return freed;
}

Result<Entry*> Backing::evict_claimed(std::string_view key) noexcept {
  {
    const Value held = region_.hold(key);
    const Entry* entry = EntryStore::entry_of(held);
    if (entry == nullptr || entry->is_overflowed()) return nullptr;
    const bool needs_writing = overflows_ && entry->has_value() && !entry->is_on_disk();
    const DiskRecord record{key, overflows_ ? DiskRecord::State::has_value : DiskRecord::State::erased, held.view()};
    if (needs_writing || (persistent_ && !overflows_)) {
      if (Result<> written = checked(disk_.load()->write({&record, 1})); !written) return Failure(written.error());
    }
  }
  Entry* evicted = region_.drop(key, Cause::evict, overflows_);
  if (evicted == nullptr && overflows_ && !region_.is_closed()) return malloc_failed();
  return evicted;
}

Result<> Backing::take_by_eviction(std::string_view key, Value* taken) noexcept {
  if (StrategyHost::is_calling()) return deadlock();
  Claim claim;
  if (Result<> claimed = claims_.acquire(claim, key); !claimed) return claimed;
  Value value = region_.peek(key);
  if (EntryStore::entry_of(value) == nullptr) return region_.missing();
  return evict_claimed(key).map([&](Entry* evicted) {
    if (strategy_) strategy_->note_removed(key);
    if (taken != nullptr) *taken = std::move(value);
    value = Value();
    retire(evicted);
  });
}

Result<Entry*> Backing::drop_claimed(std::string_view key, Cause cause, bool keep_key) noexcept {
  {
    const Value held = region_.hold(key);
    const Entry* entry = EntryStore::entry_of(held);
    if (entry != nullptr && (persistent_ || entry->is_on_disk() || (uses_disk_ && entry->is_invalid()))) {
      Traits left = entry->traits();
      left.invalid = true;
      if (region_.entry_times().time_to_live().action == ExpiryAction::invalidate) left.expires_at = never;
      const DiskRecord record =
          keep_key && persistent_ ? record_of(key, {}, left) : DiskRecord{key, DiskRecord::State::erased};
      // Only a caller can be told. An expired record expires again after a restart.
      const Result<> written = checked(disk_.load()->write({&record, 1}));
      if (!written && persistent_ && cause == Cause::invalidate) return Failure(written.error());
    }
  }
  Entry* old = region_.drop(key, cause, keep_key);
  if (strategy_ && !keep_key) strategy_->note_removed(key);
  return old;
}

Entry* Backing::expire_claimed(std::string_view key) noexcept {
  std::optional<ExpiryAction> action;
  if (const Value held = region_.hold(key); const Entry* entry = EntryStore::entry_of(held)) {
    action = region_.expiry_due(*entry);
  }
  return action ? drop_claimed(key, Cause::expire, *action == ExpiryAction::invalidate).value_or(nullptr) : nullptr;
}

void Backing::settle_expiry(std::string_view key) noexcept { retire(expire_claimed(key)); }

std::optional<std::size_t> Backing::try_expire(Value held, Resource resource) noexcept {
  Entry* expired = nullptr;
  {
    const std::string_view key = EntryStore::entry_of(held)->key();
    Claim claim;
    if (!claims_.try_acquire(claim, key)) return std::nullopt;
    expired = expire_claimed(key);
  }
  held = Value();
  return expired != nullptr ? region_.store_.retire(*expired, resource) : 0;
}

Entry* Backing::invalidate_now(std::string_view key) noexcept {
  if (Claim claim; claims_.acquire_or_leave_debt(claim, key)) return invalidate_claimed(key);
  // Readers must miss from now on. The claim's owner will see to the disk, and to any value that it brings.
  return region_.drop(key, Cause::expire, true);
}

Entry* Backing::invalidate_claimed(std::string_view key) noexcept {
  return drop_claimed(key, Cause::expire, true).value_or(nullptr);
}

void Backing::retire(Entry* entry) noexcept {
  if (entry != nullptr) region_.store_.retire(*entry);
}

}  // namespace headroom::detail
