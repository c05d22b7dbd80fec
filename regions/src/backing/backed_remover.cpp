#include "regions/src/backing/backed_remover.hpp"

#include <thread>

namespace headroom::detail {

std::size_t BackedRemover::retire(Entry* entry, Resource resource) noexcept {
  return entry != nullptr ? map_.store().retire(*entry, resource) : 0;
}

std::optional<std::size_t> BackedRemover::evict_one(Resource resource, FunctionRef<Value()> nominate) noexcept {
  constexpr int max_nominees = 32;
  if (parts_.strategy) return evict_by_strategy(resource);
  for (int attempt = 0; attempt < max_nominees; ++attempt) {
    Entry* evicted = nullptr;
    {
      const Value nominee = nominate();
      const Entry* entry = entry_of(nominee);
      if (entry == nullptr) break;
      KeyLock lock;
      if (!parts_.locks.try_lock(lock, entry->key())) continue;
      if (!unlink_evicted(entry->key()).map([&](Entry* unlinked) { evicted = unlinked; })) break;
    }
    if (evicted != nullptr) return retire(evicted, resource);
  }
  return std::nullopt;
}

std::optional<std::size_t> BackedRemover::evict_by_strategy(Resource resource) noexcept {
  std::optional<std::size_t> freed;
  bool has_failed = false;  // After a failure of the disk, a strategy would go on to try every entry.
  const bool has_entries = parts_.strategy->evict([&](std::string_view key) {
    KeyLock lock;
    if (has_failed) return false;
    if (!parts_.locks.try_lock(lock, key)) {
      ++busy_victims_;
      return false;
    }
    // An entry that a user holds stays. One reference is the index's, one this thread's, and each walk may have one.
    if (const Value held = map_.hold(key); const Entry* entry = entry_of(held)) {
      if (entry->chunk().references() > 2 + map_.walks_under_way()) return false;
    }
    const Result<Entry*> evicted = unlink_evicted(key);
    has_failed = !evicted;
    if (evicted && *evicted != nullptr) freed = freed.value_or(0) + retire(*evicted, resource);
    return evicted.has_value();
  });
  if (freed) overshoots_ = 0;
  // If the strategy knows no entry, those that fill the region are still being written.
  if (!has_entries) ++busy_victims_;
  return freed;
}

Result<> BackedRemover::make_room(PendingWrite& write, Origin origin) noexcept {
  // Readers may hold a strategy's victims for a moment, so a write asks this many times, a millisecond apart.
  constexpr int max_attempts = 8;
  for (int attempt = 1;; ++attempt) {
    const std::uint64_t busy_before = busy_victims_;
    if (write.reserve_room()) {
      if (overshoots_ != 0) overshoots_ = 0;
      return {};
    }
    if (const std::optional<Error> failure = parts_.disk.current_failure()) return Failure(*failure);
    // The victims are being written, and their writers may be slow or waiting for this one. So this write exceeds the
    // limit, and whichever write finishes last evicts the excess. If a strategy picks only keys being written, allow
    // one such write per locked key.
    if (!parts_.strategy || (busy_victims_ != busy_before && overshoots_++ < parts_.locks.size())) return {};
    // A reader already has the value that it loaded, and does not wait in order to store it.
    if (origin != Origin::caller || attempt == max_attempts) break;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  if (origin == Origin::caller) map_.counters().add(Counter::refusals);
  return fail(Errc::low_memory,
              "the region is at its limit of {}, and nothing could be evicted: the entries are in use, or the "
              "eviction strategy keeps them; release held values, or raise the limit",
              map_.limit().limit());
}

Result<Entry*> BackedRemover::unlink_evicted(std::string_view key) noexcept {
  const bool overflows = parts_.disk.overflows();
  {
    const Value held = map_.hold(key);
    const Entry* entry = entry_of(held);
    if (entry == nullptr || entry->is_overflowed()) return nullptr;
    Result<> written;
    if (overflows && entry->has_value() && !entry->is_on_disk()) {
      written = parts_.disk.write({key, DiskRecord::State::has_value, held.view()});
    } else if (!overflows && parts_.disk.is_persistent()) {
      written = parts_.disk.erase(key);
    }
    if (!written) return Failure(written.error());
  }
  Entry* evicted = map_.drop(key, Cause::evict, overflows).value_or(nullptr);
  if (evicted == nullptr && overflows && !map_.is_closed()) return malloc_failed();
  return evicted;
}

void BackedRemover::evict(std::string_view key) noexcept {
  retire(unlink_evicted(key).value_or(nullptr), Resource::process);
}

Result<> BackedRemover::evict_key(std::string_view key, Value* taken) noexcept {
  if (InStrategy::is_active()) return deadlock();
  KeyLock lock;
  if (Result<> locked = parts_.locks.lock(lock, key); !locked) return locked;
  Value value = map_.peek(key);
  if (entry_of(value) == nullptr) return map_.missing();
  return unlink_evicted(key).map([&](Entry* evicted) {
    if (parts_.strategy) parts_.strategy->note_removed(key);
    if (taken != nullptr) *taken = std::move(value);
    value = Value();
    retire(evicted, Resource::process);
  });
}

Result<Entry*> BackedRemover::unlink_dropped(std::string_view key, Cause cause, bool keep_key) noexcept {
  Disk& disk = parts_.disk;
  if (const Value held = map_.hold(key); const Entry* entry = entry_of(held)) {
    Result<> written;
    if (keep_key && disk.is_persistent()) {
      Traits left = entry->traits();
      left.invalid = true;
      if (map_.deadlines().time_to_live().action == ExpiryAction::invalidate) left.expires_at = never;
      written = disk.write(disk.record_of(key, {}, left));
    } else if (disk.is_persistent() || entry->is_on_disk() || (disk.is_used() && entry->is_invalid())) {
      written = disk.erase(key);
    }
    // Only `invalidate` has a caller to report to. An expired record expires again after a restart.
    if (!written && disk.is_persistent() && cause == Cause::invalidate) return Failure(written.error());
  }
  Entry* old = map_.drop(key, cause, keep_key).value_or(nullptr);
  if (parts_.strategy && !keep_key) parts_.strategy->note_removed(key);
  return old;
}

Result<std::size_t> BackedRemover::drop(std::string_view key, Cause cause, bool keep_key) noexcept {
  return unlink_dropped(key, cause, keep_key).map([&](Entry* old) { return retire(old, Resource::process); });
}

Entry* BackedRemover::unlink_expired(std::string_view key) noexcept {
  std::optional<ExpiryAction> action;
  if (const Value held = map_.hold(key); const Entry* entry = entry_of(held)) action = map_.deadlines().due(*entry);
  if (!action || map_.is_closed()) return nullptr;
  return unlink_dropped(key, Cause::expire, *action == ExpiryAction::invalidate).value_or(nullptr);
}

void BackedRemover::expire_if_due(std::string_view key) noexcept { retire(unlink_expired(key), Resource::process); }

std::optional<std::size_t> BackedRemover::try_expire(Value held, Resource resource) noexcept {
  Entry* expired = nullptr;
  {
    const std::string_view key = entry_of(held)->key();
    KeyLock lock;
    if (!parts_.locks.try_lock(lock, key)) return std::nullopt;
    expired = unlink_expired(key);
  }
  held = Value();
  return retire(expired, resource);
}

}  // namespace headroom::detail
