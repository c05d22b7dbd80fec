#include "server/src/client/tracking.hpp"

#include <algorithm>

#include "base/src/errors.hpp"

namespace headroom::detail {
namespace {

thread_local Tracking::Author* current_author = nullptr;

// A node of the table, its bucket and the vector's block; and a reader in a vector that has just doubled.
constexpr std::size_t bytes_per_key = 128;
constexpr std::size_t bytes_per_reader = 2 * sizeof(ClientId);

}  // namespace

Tracking::Author::Author(ClientId client, std::span<const std::string_view> keys)
    : client_(client), keys_(keys.begin(), keys.end()) {
  current_author = this;
}

Tracking::Author::~Author() { current_author = nullptr; }

// A writer may deliver other events along with its own, and a listener of the host's may write the key again.
ClientId Tracking::Author::claim(std::string_view key) noexcept { return keys_.erase(key) != 0 ? client_ : 0; }

Result<> Tracking::start(ClientId client, const TrackingMode& mode) {
  const Lock regions_lock(regions_mutex_);
  const Result<std::vector<Region>> regions = member_.cache.regions();
  if (!regions) return Failure(regions.error());
  for (const Region& region : *regions) {
    if (Result<> heard = subscribe_to(InternalRegion(region)); !heard && heard.error().code() != Errc::closed)
      return heard;
  }
  const Lock lock(mutex_);
  (mode.keys == TrackingMode::Keys::broadcast ? broadcasts_ : readers_)[client] = mode;
  member_.counters.tracking_clients = readers_.size() + broadcasts_.size();
  return {};
}

void Tracking::stop(ClientId client) noexcept {
  const Lock regions_lock(regions_mutex_);
  {
    const Lock lock(mutex_);
    readers_.erase(client);
    broadcasts_.erase(client);
    member_.counters.tracking_clients = readers_.size() + broadcasts_.size();
    if (!readers_.empty() || !broadcasts_.empty()) return;
    invalidate_everything();
  }
  regions_.clear();
}

Result<> Tracking::cover(const InternalRegion& region) {
  const Lock regions_lock(regions_mutex_);
  return member_.counters.tracking_clients != 0 ? subscribe_to(region) : Result<>();
}

Result<> Tracking::subscribe_to(const InternalRegion& region) {
  const std::size_t number = region.number();
  const auto known = regions_.find(number);
  if (known != regions_.end() && !known->second.region.is_closed()) return {};
  const std::uint64_t lost_events = region.lost_events();
  const auto listener = [this, reloads = region.can_load()](const EntryEvent& event) {
    if (is_change(event, reloads)) hear(event);
  };
  return region.subscribe(listener).map([&](Subscription subscription) HEADROOM_UNCHECKED_LOCKING {
    if (known != regions_.end()) flush();  // Its own may not have come yet.
    regions_.insert_or_assign(number, Covered{region, std::move(subscription), lost_events});
  });
}

void Tracking::audit() noexcept {
  const Lock regions_lock(regions_mutex_);
  for (auto covered = regions_.begin(); covered != regions_.end();) {
    const InternalRegion& region = covered->second.region;
    const bool is_gone = region.is_closed();
    const std::uint64_t lost = region.lost_events();
    if (std::exchange(covered->second.lost_events, lost) != lost || is_gone) flush();
    covered = is_gone ? regions_.erase(covered) : std::next(covered);
  }
}

void Tracking::report_lost_mail(ClientId target) noexcept {
  const Lock lock(mutex_);
  for (const auto* modes : {&readers_, &broadcasts_}) {
    for (const auto& [client, mode] : *modes) {
      if (mode.redirect == target) tell(client, mode, nullptr);
    }
  }
}

void Tracking::remember(ClientId client, std::string_view key) {
  if (key.size() > max_key_size) return;
  const Lock lock(mutex_);
  while (table_bytes_ > max_table_bytes) {
    hand_ = (hand_ + 1) % table_.bucket_count();
    if (table_.bucket_size(hand_) != 0) forget(table_.find(table_.begin(hand_)->first), 0);
  }
  auto found = table_.find(key);
  if (found == table_.end()) {
    found = table_.try_emplace(std::string(key)).first;
    table_bytes_ += bytes_per_key + key.size();
    member_.counters.tracked_keys = table_.size();
  }
  std::vector<ClientId>& readers = found->second;
  if (std::ranges::find(readers, client) != readers.end()) return;
  table_bytes_ -= bytes_per_reader * std::erase_if(readers, [this](ClientId reader) HEADROOM_UNCHECKED_LOCKING {
                    return !readers_.contains(reader);
                  });
  readers.push_back(client);
  table_bytes_ += bytes_per_reader;
}

void Tracking::hear(const EntryEvent& event) noexcept {
  const Lock lock(mutex_);
  if (event.kind == EntryEvent::Kind::clear) {
    invalidate_everything();
    return;
  }
  const bool has_author = event.kind != EntryEvent::Kind::evict && event.kind != EntryEvent::Kind::expire;
  const ClientId author = has_author && current_author != nullptr ? current_author->claim(event.key) : 0;
  for (const auto& [client, mode] : broadcasts_) {
    const auto starts_key = [&](const std::string& prefix) { return event.key.starts_with(prefix); };
    if (std::ranges::any_of(mode.prefixes, starts_key) && client != author) {
      tell(client, mode, &event.key);
    }
  }
  if (const auto found = table_.find(event.key); found != table_.end()) forget(found, author);
}

void Tracking::invalidate_everything() noexcept {
  for (const auto& [client, mode] : readers_) tell(client, mode, nullptr);
  for (const auto& [client, mode] : broadcasts_) tell(client, mode, nullptr);
  table_ = Table();
  table_bytes_ = 0;
  member_.counters.tracked_keys = 0;
}

// Where Redis silently stops tracking a key for its NOLOOP author, that client stays.
void Tracking::forget(Table::iterator key, ClientId author) noexcept {
  const std::string_view name = key->first;
  table_bytes_ -= bytes_per_reader * std::erase_if(key->second, [&](ClientId client) HEADROOM_UNCHECKED_LOCKING {
                    const auto reader = readers_.find(client);
                    if (reader == readers_.end()) return true;
                    if (client == author) return false;
                    tell(client, reader->second, &name);
                    return true;
                  });
  if (!key->second.empty()) return;
  table_bytes_ -= bytes_per_key + name.size();
  table_.erase(key);
  member_.counters.tracked_keys = table_.size();
}

void Tracking::tell(ClientId client, const TrackingMode& mode, const std::string_view* key) noexcept {
  const auto deliver = [&](Client& target) {
    key != nullptr ? target.invalidate(*key) : target.invalidate_everything();
  };
  if (clients_.visit(mode.redirect != 0 ? mode.redirect : client, deliver)) return;
  clients_.visit(client, [&](Client& source) { source.report_lost_redirect(mode.redirect); });
}

}  // namespace headroom::detail
