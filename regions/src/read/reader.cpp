#include "regions/src/read/reader.hpp"

#include <algorithm>
#include <array>

namespace headroom::detail {

template <typename F>
[[gnu::always_inline]] inline bool Reader::look_up(Hash hash, std::string_view key, F use) {
  if (const std::size_t slot = ThreadSlot::claimed(); HazardGuard::available(slot)) [[likely]] {
    HazardGuard guard(slot);
    const auto [entry, raced] = map_.index().find(hash, key, guard);
    const auto is_alive = [&](TimePoint deadline) { return !map_.deadlines().clock().has_passed(deadline); };
    const bool is_plain = entry != nullptr && entry->is_plain(is_alive);
    const bool is_certain = is_plain || (!raced && (entry == nullptr || !entry->is_committing()));
    if (is_plain || (is_certain && entry != nullptr && accept_read(*entry))) [[likely]] {
      map_.counters().increment_in(slot, Counter::hits);
      map_.note_use(*entry);
      if (map_.is_sampled(hash)) [[unlikely]] {
        map_.estimator()->note_read(hash, entry);
      }
      use(*entry);
      return true;
    }
    if (is_certain) {
      map_.counters().increment_in(slot, Counter::misses);
      if (map_.is_sampled(hash)) [[unlikely]] {
        map_.estimator()->note_read(hash, nullptr);
      }
      return false;
    }
  }
  const Value held = get_under_lock(hash, key);
  Entry* entry = entry_of(held);
  if (entry != nullptr) use(*entry);
  return entry != nullptr;
}

bool Reader::accept_read(Entry& entry) noexcept {
  if (!map_.deadlines().is_live(entry) || entry.is_overflowed()) return false;
  if (entry.idles()) entry.postpone_idling(map_.deadlines().next_idle_deadline());
  if (backing_ != nullptr) backing_->note_read(entry);
  return true;
}

[[gnu::noinline]] Value Reader::get_under_lock(Hash hash, std::string_view key) noexcept {
  Value held = map_.hold_under_lock(hash, key);
  Entry* entry = entry_of(held);
  const bool hit = entry != nullptr && accept_read(*entry);
  map_.counters().add(hit ? Counter::hits : Counter::misses);
  if (map_.is_sampled(hash)) map_.estimator()->note_read(hash, hit ? entry : nullptr);
  if (!hit) return {};
  map_.note_use(*entry);
  return held;
}

[[gnu::noinline]] Result<Value> Reader::get(std::string_view key, SearchOptions options) noexcept {
  path_.expiry.note_access(Access::read);
  Value value;
  if (look_up(map_.index().hash(key), key, [&](Entry& entry) { value = map_.store().hold(entry); })) return value;
  return options.memory_only ? map_.missing() : fetch(key);
}

Result<> Reader::read(std::string_view key, FunctionRef<void(std::string_view)> visitor) noexcept {
  path_.expiry.note_access(Access::read);
  return guarded([&]() -> Result<> {
    if (look_up(map_.index().hash(key), key, [&](const Entry& entry) { visitor(entry.value()); })) return {};
    return fetch(key).map([&](const Value& value) { visitor(value.view()); });
  });
}

Result<Value> Reader::look_at(std::string_view key) noexcept {
  path_.expiry.note_access(Access::look);
  if (Value value = map_.peek(key); entry_of(value) != nullptr) return value;
  return fetch(key);
}

Result<Value> Reader::fetch(std::string_view key) noexcept {
  if (backing_ == nullptr) return map_.missing();
  Result<Value> fetched = backing_->loader().fetch(key);
  path_.evictor.keep_to_limit();
  map_.listeners()->deliver_callers_events();
  return fetched;
}

// Each key costs two cache misses, its group and its entry. Prefetching them for many keys at once overlaps them.
Result<std::vector<std::optional<Value>>> Reader::get_all(std::span<const std::string_view> keys,
                                                          SearchOptions options) {
  path_.expiry.note_access(Access::read);
  const Index& index = map_.index();
  std::vector<std::optional<Value>> values(keys.size());
  const std::uint64_t batches = map_.batches().sequence.load(std::memory_order_acquire);
  std::array<Hash, 32> hashes{};
  for (std::size_t first = 0; first < keys.size(); first += hashes.size()) {
    const std::size_t count = std::min(hashes.size(), keys.size() - first);
    for (std::size_t i = 0; i < count; ++i) index.prefetch_group(hashes[i] = index.hash(keys[first + i]));
    if (const std::size_t slot = ThreadSlot::current(); HazardGuard::available(slot)) {
      HazardGuard guard(slot);
      for (std::size_t i = 0; i < count; ++i) index.prefetch_entry(hashes[i], guard);
    }
    for (std::size_t i = 0; i < count; ++i) {
      look_up(hashes[i], keys[first + i], [&](Entry& entry) { values[first + i].emplace(map_.store().hold(entry)); });
    }
  }
  const bool fetches = backing_ != nullptr && !options.memory_only;
  Result<> fetched = fetches ? backing_->loader().fetch_missing(keys, values) : Result<>();
  const bool batch_came_between =
      batches % 2 != 0 || batches != map_.batches().sequence.load(std::memory_order_acquire);
  if (fetched && batch_came_between) [[unlikely]] {
    if (fetches) fetched = backing_->loader().fetch_at_once(keys, values);
    if (!fetches) peek_at_once(keys, values);
  }
  if (fetches) path_.evictor.keep_to_limit();
  if (!fetched) return Failure(fetched.error());
  if (map_.is_closed()) return map_.missing();
  return values;
}

void Reader::peek_at_once(std::span<const std::string_view> keys, std::span<std::optional<Value>> values) {
  const Lock no_batch(map_.batches().mutex);
  for (std::size_t i = 0; i < keys.size(); ++i) {
    Value value = map_.peek(keys[i]);
    values[i] = entry_of(value) != nullptr ? std::optional(std::move(value)) : std::nullopt;
  }
}

Result<> Reader::for_each_value(SearchOptions options, FunctionRef<Result<bool>(Entry&)> visit) {
  return map_.for_each([&](Entry& entry) -> Result<bool> {
    if (!map_.deadlines().is_live(entry) || (entry.is_overflowed() && options.memory_only)) return true;
    if (!entry.is_overflowed()) return visit(entry);
    const Result<Value> copy = backing_->loader().find_in_region(entry.key(), false);
    if (!copy && copy.error().code() != Errc::not_found) return Failure(copy.error());
    return copy ? visit(*entry_of(*copy)) : true;
  });
}

Result<> Reader::for_each(Region::Filter visit, SearchOptions options) {
  path_.expiry.note_access(Access::read);
  const Result<> visited =
      for_each_value(options, [&](const Entry& entry) { return visit(entry.key(), entry.value()); });
  return map_.is_closed() ? map_.missing() : visited;
}

Result<Matches> Reader::scan(Region::Filter filter, std::size_t limit, SearchOptions options) {
  path_.expiry.note_access(Access::read);
  if (map_.is_closed()) return map_.missing();
  Matches matches;
  const auto consider = [&](Entry& entry) -> Result<bool> {
    if (filter(entry.key(), entry.value())) matches.emplace_back(entry.key(), map_.store().hold(entry));
    if (matches.size() == limit) return false;
    return path_.admission.admit_scan().map([] { return true; });
  };
  Result<> scanned = path_.admission.admit_scan();
  if (scanned && limit != 0) scanned = for_each_value(options, consider);
  if (scanned && backing_ != nullptr && !options.memory_only && matches.size() < limit) {
    scanned = backing_->loader().scan_source(filter, limit, matches);
    path_.evictor.keep_to_limit();
  }
  if (map_.is_closed()) return map_.missing();
  return scanned.map([&] { return std::move(matches); });
}

// Whole segments at a time, since a part of one would cost as much.
Result<Position> Reader::walk_keys(Position from, std::size_t count, FunctionRef<void(std::string_view)> visit) {
  path_.expiry.note_access(Access::look);
  for (std::size_t met = 0; from < map_.index().end() && met < count;) {
    from = *map_.for_each_in_segment(from, [&](const Entry& entry) {
      ++met;
      if (map_.deadlines().is_live(entry)) visit(entry.key());
      return true;
    });
  }
  if (map_.is_closed()) return map_.missing();
  return from < map_.index().end() ? from : 0;
}

Result<Value> Reader::await(std::string_view key, std::chrono::milliseconds timeout,
                            FunctionRef<Result<Value>()> attempt) noexcept {
  if (timeout.count() == 0) return attempt();
  if (timeout.count() < 0) return fail(Errc::invalid_argument, "the timeout must not be negative");
  const auto deadline = std::chrono::steady_clock::now() + std::min(timeout, longest_duration);
  Waiters::Waiter waiter(map_.waiters(), key);
  // Once the segment's lock has been taken, each write has either finished or will see the waiter.
  map_.hold_under_lock(map_.index().hash(key), key);
  for (;;) {
    Result<Value> result = attempt();
    if (result || result.error().code() != Errc::not_found || !waiter.wait_until(deadline)) return result;
  }
}

}  // namespace headroom::detail
