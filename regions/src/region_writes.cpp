// Writes and removals. An entry is allocated and filled with no lock held; the segment's lock covers only the linking.
#include <thread>

#include "regions/src/backing.hpp"
#include "regions/src/cache_core.hpp"
#include "regions/src/region_core.hpp"

namespace headroom::detail {
namespace {

constexpr std::size_t huge_write_divisor = 64;
constexpr int max_unkept_loads = 64;

Failure nothing_to_evict_to() noexcept {
  return fail(Errc::invalid_argument, "evict_only would lose data: the region has neither eviction nor a data source");
}

}  // namespace

Result<> RegionCore::check_lifetime(PutOptions options) noexcept {
  if (options.lifetime.count() < 0 || options.lifetime > longest_duration) {
    return fail(Errc::invalid_argument, "the lifetime must be from 0 to 100 years");
  }
  return options.lifetime.count() != 0 ? cache_->expirer.start() : Result<>();
}

Result<> RegionCore::write(std::string_view key, std::string_view value, const Precondition& precondition,
                           PutOptions options) noexcept {
  note_access(Access::write);
  if (is_closed()) return missing();
  // Before the clock is read, which waits for loads but not for these.
  const Hash hash = index_.hash(key);
  index_.prefetch_for_write(hash);
  if (options.lifetime.count() != 0) {
    if (Result<> valid = check_lifetime(options); !valid) return valid;
  }
  const Traits traits = traits_for(options);
  if (Result<> fits = check_sizes(key, value, traits); !fits) return fits;
  if (backing_) [[unlikely]] {
    Step step{key, hash, Step::Action::put, value, options.lifetime, precondition};
    return backing_->write({&step, 1});
  }
  if (precondition.kind != Precondition::Kind::none) {
    // A write that is bound to fail should evict nothing.
    if (Result<> holds = precheck(key, precondition); !holds) return is_closed() ? missing() : holds;
  }
  return store(hash, key, value, traits, precondition, Origin::caller);
}

Result<> RegionCore::store_copy(std::string_view key, std::string_view value, TimePoint expires_at) noexcept {
  const Traits traits{.watched = watched_, .expires_at = expires_at};
  return check_sizes(key, value, traits)
      .and_then([&] { return expires_at != never ? cache_->expirer.start() : Result<>(); })
      .and_then([&] { return store(index_.hash(key), key, value, traits, {}, Origin::source); });
}

Result<> RegionCore::store(Hash hash, std::string_view key, std::string_view value, const Traits& traits,
                           const Precondition& precondition, Origin origin) noexcept {
  // An entry that is being filled can be neither evicted nor moved, so a few huge ones could use up all the room.
  std::optional<Lock<Mutex>> one_at_a_time;
  if (evicts() && value.size() > resources_.max(memory_for(value)) / huge_write_divisor) [[unlikely]] {
    one_at_a_time.emplace(cache_->huge_write_mutex);
  }
  const Result<Entry*> entry = make_entry(key, value, traits, origin);
  if (!entry) return Failure(entry.error());
  Result<> linked = link(hash, **entry, precondition);
  if (!linked) {
    if (linked.error().code() == Errc::low_memory) counters_.add(Counter::refusals);
    discard(**entry);
  }
  return linked;
}

Result<> RegionCore::link(Hash hash, Entry& entry, const Precondition& precondition) noexcept {
  const std::string_view key = entry.key();
  Entry* old = nullptr;
  for (std::size_t kept = 0;;) {
    const Result<bool> linked = try_link(hash, entry, precondition, kept, old);
    if (linked && *linked) [[likely]] {
      break;
    }
    // The limit may have been lowered meanwhile.
    Result<> may_fit = linked ? check_sizes(key, entry.value(), entry.traits()) : Failure(linked.error());
    if (may_fit && evict_for_limit({.key = &key}, &kept)) continue;
    limit_.reserve(0, std::exchange(kept, 0));
    if (!may_fit) return may_fit;
    std::this_thread::yield();  // Other writers are between two steps.
  }
  if (old != nullptr) store_.retire(*old);
  // The room may have been reserved just before the limit was lowered.
  if (limit_.applies()) keep_to_limit();
  return {};
}

[[gnu::always_inline]] inline Result<bool> RegionCore::try_link(Hash hash, Entry& entry,
                                                                const Precondition& precondition, std::size_t kept,
                                                                Entry*& old) noexcept {
  for (;;) {
    Index::Locked segment(index_, index_.position(hash));
    if (is_closed()) return missing();
    const Slot slot = find_live(segment, hash, entry.key());
    old = segment.at(slot);
    if (Result<> holds = precondition.check(old); !holds) return Failure(holds.error());
    if (old == nullptr && !segment->has_room_for(1)) {
      const Result<bool> in_place = segment.grow(1);
      if (!in_place) return Failure(in_place.error());
      if (!*in_place) continue;
    }
    if (!limit_.try_reserve(limit_.weight(&entry), limit_.weight(old) + kept)) return false;
    link_entry(segment, hash, slot, entry, Origin::caller);
    return true;
  }
}

Result<> RegionCore::replace(std::string_view key, std::string_view expected, std::string_view value) noexcept {
  note_access(Access::look);
  for (;;) {
    const Result<Value> current = current_value(key);
    if (!current) return Failure(current.error());
    if (current->view() != expected) return fail(Errc::conflict, "the key's value is not the expected one");
    Result<> written = write(key, value, {.kind = Precondition::Kind::value_is, .expected = current->view()});
    // If the value has gone meanwhile, the answer is `not_found`.
    if (written || written.error().code() != Errc::conflict) return written;
  }
}

Result<> RegionCore::compute(std::string_view key, Region::Update update) {
  note_access(Access::look);
  for (int unkept = 0;;) {
    const Result<Value> current = current_value(key);
    if (!current && current.error().code() != Errc::not_found) return Failure(current.error());
    const Precondition unchanged = current ? Precondition{Precondition::Kind::value_is, current->view()}
                                           : Precondition{Precondition::Kind::no_value};
    const std::optional<std::string> next = update(current ? std::optional(current->view()) : std::nullopt);
    Result<> done = next ? write(key, *next, unchanged) : remove(key, unchanged);
    if (done || done.error().code() == Errc::not_found) return {};
    if (done.error().code() != Errc::conflict) return done;
    if (backing_ && backing_->only_loads() && !contains(key) && ++unkept == max_unkept_loads) {
      return fail(Errc::low_memory,
                  "there is no room to keep the loaded value, and the loader's answer keeps changing");
    }
  }
}

Result<> RegionCore::remove(std::string_view key, const Precondition& precondition, Value* taken,
                            ClearOptions options) noexcept {
  note_access(Access::write);
  if (options.evict_only && !evicts() && !(backing_ && backing_->can_reload())) return nothing_to_evict_to();
  const Hash hash = index_.hash(key);
  if (backing_) [[unlikely]] {
    if (options.evict_only) return backing_->take_by_eviction(key, taken);
    Step step{.key = key, .hash = hash, .action = Step::Action::remove, .precondition = precondition};
    return backing_->write({&step, 1}, {.memory_only = options.memory_only, .must_remove = true, .taken = taken});
  }
  Entry* entry = nullptr;
  {
    Index::Locked segment(index_, index_.position(hash));
    if (is_closed()) return missing();
    const Slot slot = find_live(segment, hash, key);
    if (Result<> holds = precondition.check(segment.at(slot)); !holds) return holds;
    if (slot == no_slot) return missing();
    entry = &unlink_entry(segment, hash, slot, options.evict_only ? Cause::evict : Cause::remove);
  }
  if (taken != nullptr) *taken = store_.hold(*entry);
  const std::size_t size = entry->size();
  store_.retire(*entry);
  note_traffic(size);
  return {};
}

Result<> RegionCore::invalidate(std::string_view key) noexcept {
  note_access(Access::write);
  if (backing_) return backing_->invalidate(key);
  const Hash hash = index_.hash(key);
  Entry* old = nullptr;
  {
    Index::Locked segment(index_, index_.position(hash));
    const Slot slot = find_live(segment, hash, key);
    if (slot == no_slot) return missing();
    old = strip_entry(segment, hash, slot, Cause::invalidate);
  }
  if (old != nullptr) note_traffic(store_.retire(*old));
  return {};
}

Result<> RegionCore::clear(ClearOptions options) noexcept {
  note_access(Access::write);
  if (is_closed()) return missing();
  if (options.evict_only) {
    if (!evicts() && !(backing_ && backing_->can_reload())) return nothing_to_evict_to();
    return guarded([&] {
      return for_each_entry([&](const Entry& entry) -> Result<bool> {
        const Result<> evicted = remove(entry.key(), {}, nullptr, options);
        if (!evicted && evicted.error().code() != Errc::not_found) return Failure(evicted.error());
        return true;
      });
    });
  }
  if (backing_) return guarded([&] { return options.memory_only ? backing_->clear_memory_only() : backing_->clear(); });
  sweep_away(Courier::caller);
  return {};
}

void RegionCore::sweep_away(std::optional<Courier> courier) noexcept {
  {
    const Lock lock(commit_mutex_);
    if (courier) listeners_->begin_clear(*courier);
    for (Position position = 0; position < index_.end();) {
      const Contents taken = [&] {
        Index::Locked segment(index_, position);
        position = segment.end();
        listeners_->note_cleared_up_to(position);
        // Counted under the lock, or writers would evict for room that is already free.
        segment->order.for_each(segment->table, [&](const Entry& entry) {
          counters_.add(Counter::cleared);
          count_bytes(entry, -1);
          limit_.reserve(0, limit_.weight(&entry));
        });
        return segment.take_contents();
      }();
      taken.order.for_each(taken.table, [&](Entry& entry) { store_.retire(entry); });
      if (!taken.table.is_shared_empty()) store_.retire(taken.table.to_retire());
    }
    listeners_->end_clear();
  }
  store_.reclaim();
  resources_.judge();
}

}  // namespace headroom::detail
