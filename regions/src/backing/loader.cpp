#include "regions/src/backing/loader.hpp"

#include <algorithm>
#include <unordered_set>

namespace headroom::detail {
namespace {

bool is_miss(const Result<Value>& result) noexcept { return !result && result.error().code() == Errc::not_found; }

}  // namespace

Result<Value> Loader::fetch(std::string_view key) noexcept {
  if (key.size() > max_key_size || map_.is_closed() || InStrategy::is_active()) return map_.missing();
  if (!parts_.source.loads()) return find_in_region(key, true);
  return guarded([&] {
    Loads::Ticket ticket(parts_.loads, key);
    if (!ticket.leads()) return ticket.wait();
    Result<Value> loaded = lead_load(key, ticket);
    ticket.finish(loaded);
    if (loaded) refresh_if_old(*entry_of(*loaded));  // It may have come from the disk.
    return loaded;
  });
}

Result<Value> Loader::lead_load(std::string_view key, Loads::Ticket& ticket) noexcept {
  // An earlier load may have ended since the miss.
  if (Result<Value> own = find_in_region(key, true); !is_miss(own)) return own;
  if (parts_.loads.is_known_absent(key)) return map_.missing();
  const Result<std::optional<std::string>> row = parts_.source.load(key);
  if (!row) return Failure(row.error());
  if (*row) return keep_loaded(key, **row, [&] { return ticket.is_stale(); });
  wait_for_writer(key);
  ticket.remember_absence();
  return map_.missing();
}

void Loader::reload(std::string_view key) noexcept {
  static_cast<void>(guarded([&] {
    Loads::Ticket ticket(parts_.loads, key);
    if (!ticket.leads()) return Result<>();
    // From here on a write makes the ticket stale. One that came earlier shows in the entry.
    const auto is_due = [&](const Value& held) {
      const Entry* entry = entry_of(held);
      return entry != nullptr && map_.deadlines().is_live(*entry) && map_.deadlines().is_due_for_refresh(*entry);
    };
    if (const bool must_reload = is_due(map_.hold(key)); must_reload || !ticket.withdraw()) {
      ticket.finish(must_reload ? lead_reload(key, ticket) : lead_load(key, ticket));
    }
    return Result<>();
  }));
  evictor_.keep_to_limit();
  map_.listeners()->deliver_callers_events();
}

// The result is for readers that miss meanwhile, because the old value has expired or was evicted.
Result<Value> Loader::lead_reload(std::string_view key, Loads::Ticket& ticket) noexcept {
  const Result<std::optional<std::string>> row = parts_.source.load(key);
  if (!row) return Failure(row.error());
  if (KeyLock lock; parts_.locks.lock(lock, key) && !ticket.is_stale()) {
    if (*row) {
      replace_old_value(key, **row);
    } else {
      static_cast<void>(remover_.drop(key, Cause::expire, false));
      ticket.remember_absence();
    }
  }
  return *row ? map_.store().detached(key, **row, map_.deadlines().traits_for()) : map_.missing();
}

void Loader::replace_old_value(std::string_view key, std::string_view value) noexcept {
  Traits traits = map_.deadlines().traits_for();
  LockedKey old;
  static_cast<void>(writer_.look_up({.key = key}, old));
  const bool had_value = old.has_value() || old.on_disk;
  old.value = Value();
  // A reload restarts the region's time to live, but must not turn an entry's own lifetime into none.
  if (traits.expires_at == never) {
    if (!had_value) return;
    traits.expires_at = old.expires_at;
  }
  if (writer_.store(key, value, traits, Origin::source)) {
    writer_.erase_overflowed_value(key, old);
  } else {
    map_.counters().add(Counter::unstored_loads);
    static_cast<void>(remover_.drop(key, Cause::expire, false));  // Or it would be stale for good.
  }
}

// The source may have answered with part of a batch that memory does not have yet.
void Loader::wait_for_writer(std::string_view key) noexcept {
  KeyLock lock;
  static_cast<void>(parts_.locks.lock(lock, key));
}

Result<Value> Loader::keep_loaded(std::string_view key, std::string_view value, FunctionRef<bool()> is_stale) noexcept {
  const Traits traits = map_.deadlines().traits_for();
  // Taking the lock also waits for a writer, as `wait_for_writer` does. Inside that writer's own callback it fails,
  // and nothing is stored.
  if (KeyLock lock; parts_.locks.lock(lock, key) && !is_stale()) {
    parts_.loads.forget_absence(key);
    remover_.expire_if_due(key);
    const Value held = map_.hold(key);
    if (const Entry* present = entry_of(held); present == nullptr || present->is_invalid()) {
      if (!writer_.store(key, value, traits, Origin::source)) map_.counters().add(Counter::unstored_loads);
      if (Value stored = map_.peek(key); entry_of(stored) != nullptr) return stored;
    }
  }
  return map_.store().detached(key, value, traits);
}

Result<Value> Loader::find_in_region(std::string_view key, bool is_load) noexcept {
  bool store = is_load;
  Value held = map_.hold(key);
  Entry* entry = entry_of(held);
  KeyLock lock;
  if (entry != nullptr && entry->has_value_only_on_disk()) {
    // If that would deadlock, the lock's owner is this thread or waits for it, and so changes nothing meanwhile.
    store = parts_.locks.lock(lock, key) && store;
    held = map_.hold(key);
    entry = entry_of(held);
  }
  if (entry == nullptr || !map_.deadlines().is_live(*entry)) return map_.missing();
  if (!entry->is_overflowed()) return held;
  if (Result<> admitted = is_load ? admission_.admit_load() : Result<>(); !admitted) return Failure(admitted.error());
  Result<Value> value = parts_.disk.read(*entry);
  if (!value || !store) return value;

  Traits traits = entry_of(*value)->traits();
  if (entry->idles()) traits.idle_until = map_.deadlines().next_idle_deadline();
  if (!writer_.store(key, value->view(), traits, Origin::disk)) {
    map_.counters().add(Counter::unstored_loads);
    entry->postpone_idling(traits.idle_until);
  }
  return value;
}

Result<> Loader::fetch_missing(std::span<const std::string_view> keys, std::span<std::optional<Value>> values) {
  Misses misses;
  for (std::size_t i = 0; i < keys.size(); ++i) {
    if (!values[i] && keys[i].size() <= max_key_size) misses.try_emplace(keys[i]);
  }
  if (parts_.source.loads_in_batches() && !InStrategy::is_active()) {
    if (Result<> loaded = lead_loads(misses); !loaded) return loaded;
  }
  for (std::size_t i = 0; i < keys.size(); ++i) {
    const auto found = values[i] ? misses.end() : misses.find(keys[i]);
    if (found == misses.end()) continue;
    auto& [ticket, result] = found->second;
    if (!result) result = ticket ? ticket->wait() : fetch(keys[i]);
    if (*result) values[i] = **result;
    if (!*result && !is_miss(*result)) return Failure(result->error());
  }
  return {};
}

Result<> Loader::lead_loads(Misses& misses) {
  std::vector<std::string_view> led;
  for (auto& [key, miss] : misses) {
    if (!miss.ticket.emplace(parts_.loads, key).leads()) continue;
    if (Result<Value> own = find_in_region(key, true); is_miss(own) && !parts_.loads.is_known_absent(key)) {
      led.push_back(key);
    } else {
      miss.ticket->finish(miss.result.emplace(std::move(own)));
      if (*miss.result) refresh_if_old(*entry_of(**miss.result));
    }
  }
  if (led.empty()) return {};

  // Nothing is stored yet: the source may be holding a lock that the writer of one of these keys is waiting for.
  const auto take_row = [&](std::string_view key, std::string_view value) {
    if (std::ranges::binary_search(led, key)) misses.at(key).result = map_.store().detached(key, value, {});
    return true;
  };
  Result<> asked = parts_.source.load_all(led, take_row);
  for (const std::string_view key : led) {
    Miss& miss = misses.at(key);
    if (!asked || !miss.result) {
      wait_for_writer(key);
      if (asked) miss.ticket->remember_absence();
      miss.result = asked ? map_.missing() : Failure(asked.error());
    } else if (*miss.result) {
      miss.result = keep_loaded(key, (*miss.result)->view(), [&] { return miss.ticket->is_stale(); });
    }
    miss.ticket->finish(*miss.result);
  }
  return asked;
}

Result<> Loader::fetch_at_once(std::span<const std::string_view> keys, std::span<std::optional<Value>> values) {
  // In the order in which batches lock their keys.
  std::map<std::pair<Hash, std::string_view>, LockedKey> states;
  for (const std::string_view key : keys) states[{map_.index().hash(key), key}];
  for (auto& [name, state] : states) {
    // If locking would deadlock, keep the values that were already read.
    if (InStrategy::is_active() || !parts_.locks.lock(state.lock, name.second)) return {};
  }
  for (auto& [name, state] : states) {
    const Step step{.key = name.second, .precondition = {Precondition::Kind::has_value}};
    if (step.key.size() > max_key_size || parts_.loads.is_known_absent(step.key)) continue;
    const Result<> found = writer_.look_up(step, state);
    if (!found && found.error().code() != Errc::not_found) return found;
  }
  for (std::size_t i = 0; i < keys.size(); ++i) {
    const LockedKey& state = states.at({map_.index().hash(keys[i]), keys[i]});
    values[i] = state.has_value() ? std::optional(state.value) : std::nullopt;
  }
  return {};
}

Result<> Loader::scan_source(Region::Filter filter, std::size_t limit, Matches& matches) {
  if (!parts_.source.scans()) return {};
  std::unordered_set<std::string> seen;
  for (const auto& [key, value] : matches) seen.insert(key);
  // A row is stored only if nothing was written since before it was read.
  const std::uint64_t writes = parts_.loads.changes();
  const std::size_t first_row = matches.size();
  Result<> outcome;
  // As in `lead_loads`, this must lock no key.
  const auto take_row = [&](std::string_view key, std::string_view row) {
    if (key.size() > max_key_size || seen.contains(std::string(key))) return true;
    // The region's own value wins. If that is on the disk, the walk through the region has filtered it already.
    const Value held = map_.hold(key);
    const Entry* own = entry_of(held);
    const bool has_own = own != nullptr && map_.deadlines().is_live(*own);
    const bool in_memory = has_own && !own->is_overflowed();
    if ((has_own && !in_memory && !parts_.source.writes()) || !filter(key, in_memory ? held.view() : row)) return true;
    Result<Value> value = in_memory ? Result<Value>(held) : map_.store().detached(key, row, {});
    if (value) matches.emplace_back(*seen.emplace(key).first, std::move(*value));
    outcome = value ? admission_.admit_scan() : Failure(value.error());
    return outcome && matches.size() < limit;
  };
  Result<> scanned = parts_.source.scan(take_row);
  if (!scanned || !outcome) return scanned ? outcome : scanned;
  for (const auto& [key, value] : std::span(matches).subspan(first_row)) {
    static_cast<void>(keep_loaded(key, value.view(), [&] { return parts_.loads.changes() != writes; }));
  }
  return {};
}

}  // namespace headroom::detail
