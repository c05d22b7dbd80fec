// Misses: values come back from the disk, or are loaded from the data source.
#include <algorithm>
#include <map>
#include <unordered_set>

#include "regions/src/backing.hpp"

namespace headroom::detail {
namespace {

bool is_miss(const Result<Value>& result) noexcept { return !result && result.error().code() == Errc::not_found; }

}  // namespace

Result<Value> Backing::fetch(std::string_view key) noexcept {
  if (key.size() > max_key_size || region_.is_closed() || StrategyHost::is_calling()) return region_.missing();
  if (!loads_rows_) return bring_back(key, true);
  return guarded([&] {
    Loads::Ticket ticket(loads_, key);
    if (!ticket.leads()) return ticket.wait();
    Result<Value> loaded = lead_load(key, ticket);
    ticket.finish(loaded);
    return loaded;
  });
}

Result<Value> Backing::lead_load(std::string_view key, const Loads::Ticket& ticket) noexcept {
  // An earlier load may have ended since the miss.
  if (Result<Value> own = bring_back(key, true); !is_miss(own)) return own;
  const Result<std::optional<std::string>> row = load_row(key);
  if (!row) return Failure(row.error());
  if (*row) return keep_loaded(key, **row, [&] { return ticket.is_stale(); });
  wait_for_writer(key);
  return region_.missing();
}

// The source may have answered with part of a batch that memory does not have yet.
void Backing::wait_for_writer(std::string_view key) noexcept {
  Claim claim;
  claims_.acquire(claim, key);
}

Result<std::optional<std::string>> Backing::load_row(std::string_view key) noexcept {
  if (Result<> admitted = region_.admit_read(true); !admitted) return Failure(admitted.error());
  region_.counters_.add(Counter::loads);
  std::optional<std::string> row;
  const auto load = [&](const DataSource& source) {
    if (source.load) return source.load(key).map([&](std::optional<std::string>&& found) { row = std::move(found); });
    return source.load_all({&key, 1}, [&](std::string_view found, std::string_view value) {
      if (found == key) row = value;
      return true;
    });
  };
  return ask_source(load).map([&] { return std::move(row); });
}

Result<Value> Backing::keep_loaded(std::string_view key, std::string_view value,
                                   FunctionRef<bool()> is_stale) noexcept {
  const Traits traits = region_.traits_for({});
  // The claim also does for `wait_for_writer`. Inside that writer's own callback it cannot be had, and nothing is
  // stored.
  if (Claim claim; claims_.acquire(claim, key) && !is_stale()) {
    settle_expiry(key);
    const Value held = region_.hold(key);
    if (const Entry* present = EntryStore::entry_of(held); present == nullptr || present->is_invalid()) {
      if (!store_claimed(key, value, traits, Origin::source)) region_.counters_.add(Counter::unstored_loads);
      if (Value stored = region_.peek(key); EntryStore::entry_of(stored) != nullptr) return stored;
    }
  }
  return region_.store_.detached(key, value, traits);
}

Result<> Backing::store_claimed(std::string_view key, std::string_view value, const Traits& traits,
                                Origin origin) noexcept {
  if (Result<> fits = region_.check_sizes(key, value, traits); !fits) return fits;
  const bool is_durable = persistent_ && origin == Origin::source;
  Traits stored = traits;
  stored.on_disk = stored.on_disk || is_durable;
  Step step{key, region_.index_.hash(key), Step::Action::put, value};
  const std::span steps(&step, 1);
  return guarded([&] {
    Staged staged(region_, steps);
    return staged.make_entries(origin, [&](const Step&) { return stored; })
        .and_then([&] { return make_room(staged, origin); })
        .and_then([&] { return is_durable ? write_disk(steps) : Result<>(); })
        .and_then([&] { return link(staged, origin); });
  });
}

Result<Value> Backing::look_at(std::string_view key) noexcept { return bring_back(key, false); }

Result<Value> Backing::bring_back(std::string_view key, bool store) noexcept {
  Value held = region_.hold(key);
  Entry* entry = EntryStore::entry_of(held);
  Claim claim;
  if (entry != nullptr && entry->has_value_only_on_disk()) {
    // If that would deadlock, the claim's owner is this thread or waits for it, and so changes nothing meanwhile.
    store = claims_.acquire(claim, key) && store;
    held = region_.hold(key);
    entry = EntryStore::entry_of(held);
  }
  if (entry == nullptr || !region_.is_live(*entry)) return region_.missing();
  if (!entry->is_overflowed()) return held;
  if (Result<> admitted = region_.admit_read(true); !admitted) return Failure(admitted.error());
  return read_overflowed(*entry, store);
}

Result<Value> Backing::read_overflowed(Entry& entry, bool store) noexcept {
  const std::string_view key = entry.key();
  Traits traits = entry.traits();
  traits.overflowed = false;
  Value value;
  Result<> copied;
  region_.counters_.add(Counter::disk_reads);
  Result<> read = disk_.load()->read(key, [&](std::string_view bytes) {
    copied = region_.store_.detached(key, bytes, traits).map([&](Value copy) { value = std::move(copy); });
  });
  if (!read && read.error().code() == Errc::not_found) {
    read = fail(Errc::disk_failed, "the disk store has lost the value of an overflowed key");
  }
  if (!read) return Failure(checked(read).error());
  if (!copied) return Failure(copied.error());
  if (!store) return value;

  if (entry.idles()) traits.idle_until = region_.clock_.after(region_.entry_times().idle_time().after);
  if (!store_claimed(key, value.view(), traits, Origin::disk)) {
    region_.counters_.add(Counter::unstored_loads);
    entry.postpone_idling(traits.idle_until);
  }
  return value;
}

Result<> Backing::fetch_missing(std::span<const std::string_view> keys, std::span<std::optional<Value>> values) {
  Misses misses;
  for (std::size_t i = 0; i < keys.size(); ++i) {
    if (!values[i] && keys[i].size() <= max_key_size) misses.try_emplace(keys[i]);
  }
  if (loads_in_batches_ && !StrategyHost::is_calling()) {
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

Result<> Backing::lead_loads(Misses& misses) {
  std::vector<std::string_view> led;
  for (auto& [key, miss] : misses) {
    if (!miss.ticket.emplace(loads_, key).leads()) continue;
    if (Result<Value> own = bring_back(key, true); is_miss(own)) {
      led.push_back(key);
    } else {
      miss.ticket->finish(miss.result.emplace(std::move(own)));
    }
  }
  if (led.empty()) return {};

  // Nothing is stored yet: the source may be holding a lock that the writer of one of these keys is waiting for.
  const auto take_row = [&](std::string_view key, std::string_view value) {
    if (std::ranges::binary_search(led, key)) misses.at(key).result = region_.store_.detached(key, value, {});
    return true;
  };
  Result<> asked = region_.admit_read(true).and_then([&] {
    region_.counters_.add(Counter::loads, static_cast<std::int64_t>(led.size()));
    return ask_source([&](const DataSource& source) { return source.load_all(led, take_row); });
  });
  for (const std::string_view key : led) {
    Miss& miss = misses.at(key);
    if (!asked || !miss.result) {
      wait_for_writer(key);
      miss.result = asked ? region_.missing() : Failure(asked.error());
    } else if (*miss.result) {
      miss.result = keep_loaded(key, (*miss.result)->view(), [&] { return miss.ticket->is_stale(); });
    }
    miss.ticket->finish(*miss.result);
  }
  return asked;
}

Result<> Backing::fetch_at_once(std::span<const std::string_view> keys, std::span<std::optional<Value>> values) {
  // In the order in which batches claim.
  std::map<std::pair<Hash, std::string_view>, Before> states;
  for (const std::string_view key : keys) states[{region_.index_.hash(key), key}];
  for (auto& [name, state] : states) {
    // Inside a callback that a writer waits for, the first reading has to do.
    if (StrategyHost::is_calling() || !claims_.acquire(state.claim, name.second)) return {};
  }
  for (auto& [name, state] : states) {
    const Step step{.key = name.second, .precondition = {Precondition::Kind::has_value}};
    const Result<> found = step.key.size() <= max_key_size ? look_before(step, state, {}, false) : Result<>();
    if (!found && found.error().code() != Errc::not_found) return found;
  }
  for (std::size_t i = 0; i < keys.size(); ++i) {
    const Before& state = states.at({region_.index_.hash(keys[i]), keys[i]});
    values[i] = state.has_value() ? std::optional(state.value) : std::nullopt;
  }
  return {};
}

Result<> Backing::scan_source(Region::Filter filter, std::size_t limit, Matches& matches) {
  if (!scans_rows_) return {};
  std::unordered_set<std::string> seen;
  for (const auto& [key, value] : matches) seen.insert(key);
  // A row is stored only if nothing was written since before it was read.
  const std::uint64_t writes = writes_;
  const std::size_t first_row = matches.size();
  Result<> outcome;
  // As in `fetch_missing`, this must claim nothing.
  const auto take_row = [&](std::string_view key, std::string_view row) {
    if (key.size() > max_key_size || seen.contains(std::string(key))) return true;
    // The region's own value wins. If that is on the disk, the walk through the region has judged it.
    const Value held = region_.hold(key);
    const Entry* own = EntryStore::entry_of(held);
    const bool has_own = own != nullptr && region_.is_live(*own);
    const bool in_memory = has_own && !own->is_overflowed();
    if ((has_own && !in_memory && !writes_rows_) || !filter(key, in_memory ? held.view() : row)) return true;
    Result<Value> value = in_memory ? Result<Value>(held) : region_.store_.detached(key, row, {});
    if (value) matches.emplace_back(*seen.emplace(key).first, std::move(*value));
    outcome = value ? region_.admit_read(false) : Failure(value.error());
    return outcome && matches.size() < limit;
  };
  Result<> scanned = ask_source([&](const DataSource& source) { return source.scan(take_row); });
  if (!scanned || !outcome) return scanned ? outcome : scanned;
  for (const auto& [key, value] : std::span(matches).subspan(first_row)) {
    keep_loaded(key, value.view(), [&] { return writes_ != writes; });
  }
  return {};
}

}  // namespace headroom::detail
