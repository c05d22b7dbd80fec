#include "local-cache/src/copies.hpp"

#include <algorithm>
#include <limits>
#include <map>
#include <vector>

#include "base/src/errors.hpp"
#include "base/src/threads/wait_graph.hpp"

namespace headroom::detail {

Result<> Copies::fetch(std::span<const std::string_view> keys, std::span<std::optional<Value>> values) {
  // A request's leader may be waiting, inside the master, for this very callback.
  if (InCallback::depth() != 0) {
    Loads alone;
    return fetch(alone, keys, values).result;
  }
  const Fetched fetched = fetch(loads_, keys, values);
  // A shared request may have failed for a key that this caller did not ask for.
  const bool is_worth_repeating = fetched.is_anothers_failure && fetched.result.error().code() != Errc::timeout;
  return is_worth_repeating ? fetch(loads_, keys, values).result : fetched.result;
}

Copies::Fetched Copies::fetch(Loads& loads, std::span<const std::string_view> keys,
                              std::span<std::optional<Value>> values) {
  std::map<std::string_view, Request> requests;
  std::vector<std::string_view> led_keys;
  std::vector<Request*> led;
  for (std::size_t i = 0; i < keys.size(); ++i) {
    if (values[i] || keys[i].size() > max_key_size || requests.contains(keys[i])) continue;
    Request& request =
        requests.emplace(keys[i], Request{Loads::Ticket(loads, keys[i]), &loads == &loads_}).first->second;
    if (!request.ticket.leads()) continue;
    // An earlier request may have ended since the miss.
    if (Result<Value> copy = region_.look_at(keys[i])) {
      request.ticket.finish(request.result.emplace(std::move(copy)));
      continue;
    }
    led_keys.push_back(keys[i]);
    led.push_back(&request);
  }
  counters_.fetches += led.size();
  // First its own, so that two callers never wait for each other.
  if (Result<> asked = lead(led_keys, led); !asked) return {asked};

  for (std::size_t i = 0; i < keys.size(); ++i) {
    const auto found = values[i] ? requests.end() : requests.find(keys[i]);
    if (found == requests.end()) continue;
    std::optional<Result<Value>>& result = found->second.result;
    if (!result) result.emplace(found->second.ticket.wait());
    if (*result) values[i] = **result;
    if (!*result && result->error().code() != Errc::not_found)
      return {Failure(result->error()), !found->second.ticket.leads()};
  }
  return {};
}

Result<> Copies::lead(std::span<const std::string_view> keys, std::span<Request* const> requests) {
  if (keys.empty()) return {};
  const TimePoint asked_at = region_.clock().now();
  const auto take_value = [&](const Master::Found& found) {
    if (found.index >= keys.size() || requests[found.index]->result) return;
    Request& request = *requests[found.index];
    request.result.emplace(keep(keys[found.index], request, found, asked_at));
  };
  Result<> asked = guarded([&] { return master_.read(keys, take_value); });
  if (!asked) ++counters_.master_errors;
  for (Request* request : requests) {
    if (!request->result) {
      request->result.emplace(asked ? fail(Errc::not_found, "the key has no value") : Failure(asked.error()));
    }
    request->ticket.finish(*request->result);
  }
  return asked;
}

Result<Value> Copies::keep(std::string_view key, Request& request, const Master::Found& found,
                           TimePoint asked_at) noexcept {
  std::optional<std::chrono::milliseconds> lifetime = found.lifetime;
  if (max_time_to_live_.count() != 0) lifetime = std::min(lifetime.value_or(max_time_to_live_), max_time_to_live_);
  const TimePoint expires_at = lifetime ? asked_at + std::clamp(*lifetime, {}, longest_duration) : never;

  if (!request.may_store) return region_.unstored_value(found.value, expires_at);
  if (const Lock lock(lock_of(key)); !request.ticket.is_stale() && !region_.clock().has_passed(expires_at) &&
                                     counters_.state == LocalCacheState::connected) {
    request.is_stored = region_.store_copy(key, found.value, expires_at).has_value();
    if (!request.is_stored) {
      ++counters_.unstored_fetches;
    } else if (Result<Value> stored = region_.look_at(key)) {
      return stored;
    }
  }
  return region_.unstored_value(found.value, expires_at);
}

void Copies::refresh(std::span<const std::string> keys) noexcept {
  std::vector<std::optional<Request>> requests;
  static_cast<void>(guarded([&] {
    requests.resize(keys.size());
    std::vector<std::string_view> led_keys;
    std::vector<Request*> led;
    for (std::size_t i = 0; i < keys.size(); ++i) {
      if (!note_change(keys[i]) || !requests[i].emplace(Request{Loads::Ticket(loads_, keys[i])}).ticket.leads())
        continue;
      led_keys.emplace_back(keys[i]);
      led.push_back(&*requests[i]);
    }
    return lead(led_keys, led);
  }));
  for (std::size_t i = 0; i < keys.size(); ++i) {
    if (i < requests.size() && requests[i] && requests[i]->is_stored) {
      ++counters_.refreshes;
    } else if (drop(keys[i])) {
      ++counters_.invalidations;
    }
  }
}

void Copies::fetch_own_write(std::string_view key) noexcept {
  static_cast<void>(guarded([&] {
    // The news of that very write may make the first reply stale.
    for (int attempt = 0; attempt < 2; ++attempt) {
      Request request{Loads::Ticket(loads_, key)};
      Request* const only = &request;
      if (!request.ticket.leads() || !lead({&key, 1}, {&only, 1}) || request.is_stored) break;
    }
    return Result<>();
  }));
}

bool Copies::note_change(std::string_view key) noexcept {
  const Lock lock(lock_of(key));
  loads_.make_stale(key);
  return region_.contains(key);
}

bool Copies::drop(std::string_view key) noexcept {
  const Lock lock(lock_of(key));
  const bool had_copy = region_.remove(key).has_value();
  loads_.make_stale(key);  // Second, since a request may have been answered with that copy.
  return had_copy;
}

std::size_t Copies::drop_where(Master::KeyFilter filter) {
  outdate_all_requests();
  std::size_t dropped = 0;
  static_cast<void>(region_.walk_keys(0, std::numeric_limits<std::size_t>::max(), [&](std::string_view key) {
    if (filter(key) && drop(key)) ++dropped;
  }));
  return dropped;
}

void Copies::drop_all() noexcept {
  outdate_all_requests();
  static_cast<void>(region_.clear());
  loads_.make_all_stale();  // As in `drop`.
}

void Copies::outdate_all_requests() noexcept {
  loads_.make_all_stale();
  // Whoever checked a ticket before that has stored its reply after this.
  for (Mutex& mutex : locks_) const Lock lock(mutex);
}

}  // namespace headroom::detail
