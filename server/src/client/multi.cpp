#include "server/src/client/multi.hpp"

#include <cstring>

#include "regions/src/index/key_hash.hpp"

namespace headroom::detail {
namespace {

/// Enough to tell that a key has been written since, without holding its value.
struct Watch {
  std::size_t key_size = 0;
  bool has_value = false;
  // Every write makes a new entry, so this shows one that stored the same bytes. A load gives a new address each time.
  const char* address = nullptr;
  Hash hash = 0;
  TimePoint expires_at = never;

  static Watch of(const InternalRegion& region, std::string_view key, const std::optional<Transaction::Item>& item) {
    static const KeyHash hash_of = KeyHash::random();
    if (!item) return {key.size()};
    if (region.can_load()) return {key.size(), true, nullptr, hash_of(item->value)};
    return {key.size(), true, region.is_backed() ? nullptr : item->value.data(), hash_of(item->value),
            item->expires_at};
  }
  friend bool operator==(const Watch&, const Watch&) = default;
};

}  // namespace

void Multi::discard() noexcept {
  queue_.consume(queue_.size());
  queue_.shrink();
  queued_ = queued_keys_ = 0;
  is_open_ = is_spoilt_ = is_slow_ = false;
  unwatch();
}

void Multi::enqueue(Arguments arguments, std::size_t keys, bool is_slow) {
  if (is_spoilt_) return;
  std::size_t size = Reply::framing;
  for (const std::string_view argument : arguments) size += argument.size() + Reply::framing;
  if (queued_ == max_keys_within(max_size_) || queue_.size() + size > max_size_) {
    throw Refusal("ERR a transaction has at most " + std::to_string(max_keys_within(max_size_)) +
                  " commands, and max_request_size, which is " + format_bytes(max_size_));
  }
  if (!queue_.reserve(size)) throw NoRoom();
  Reply(queue_, max_size_).strings(arguments);
  ++queued_;
  queued_keys_ += keys;
  is_slow_ = is_slow_ || is_slow;
}

void Multi::watch(const InternalRegion& region, Arguments keys) {
  std::size_t size = 0;
  for (const std::string_view key : keys) size += sizeof(Watch) + key.size();
  if (watches_.size() + size > max_size_) throw Refusal("ERR the watched keys are larger than max_request_size");
  if (!watches_.reserve(size)) throw NoRoom();
  const std::size_t before = watches_.size();
  try {
    for (const std::string_view key : keys) {
      const Watch seen = Watch::of(region, key, Transaction(region, {}, max_size_).get(key));
      watches_.append({reinterpret_cast<const char*>(&seen), sizeof seen});
      watches_.append(key);
    }
  } catch (...) {
    watches_.truncate(before);
    throw;
  }
  watched_ += keys.size();
}

void Multi::unwatch() noexcept {
  watches_.consume(watches_.size());
  watches_.shrink();
  watched_ = 0;
  lost_watches_ = false;
}

// The transaction reads the keys, so its commit fails if one changes after this.
bool Multi::watches_hold(const InternalRegion& region, Transaction& transaction) const {
  for (std::string_view rest = watches_.view(); !rest.empty();) {
    Watch seen;
    std::memcpy(&seen, rest.data(), sizeof seen);
    const std::string_view key = rest.substr(sizeof seen, seen.key_size);
    if (seen != Watch::of(region, key, transaction.get(key))) return false;
    rest.remove_prefix(sizeof seen + key.size());
  }
  return !lost_watches_;
}

}  // namespace headroom::detail
