// CLIENT TRACKING: tells clients which of the keys that they keep have changed. Thread-safe.
//
// It listens to the regions, so the host's own writes count too, but only while some client tracks. As in Redis, a key
// is known by its name alone, whichever region it is in.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "server/src/client/clients.hpp"
#include "server/src/common/member.hpp"

namespace headroom::detail {

struct TrackingMode {
  enum class Keys : std::uint8_t { read, opted_in, not_opted_out, broadcast };

  Keys keys = Keys::read;
  ClientId redirect = 0;
  bool no_loop = false;
  std::vector<std::string> prefixes{};  // For a broadcast.
};

class Tracking {
 public:
  /// Past this, some keys are invalidated and forgotten.
  static constexpr std::size_t max_table_bytes = 16_MiB;

  /// Says, while it lives, whose command this thread runs. That is how NOLOOP knows a client's own writes.
  class Author {
   public:
    Author(ClientId client, std::span<const std::string_view> keys);
    Author(const Author&) = delete;
    Author& operator=(const Author&) = delete;
    ~Author();

    /// The client, for the first change to each of its keys, and otherwise 0.
    ClientId claim(std::string_view key) noexcept;

   private:
    ClientId client_;
    std::unordered_set<std::string_view> keys_;
  };

  Tracking(Member& member, Clients& clients) noexcept : member_(member), clients_(clients) {}

  Result<> start(ClientId client, const TrackingMode& mode);
  void stop(ClientId client) noexcept;
  /// Comes before the read, so that no change can fall between the two.
  void remember(ClientId client, std::string_view key);
  /// Comes before a client uses a region, which may be new.
  Result<> cover(const InternalRegion& region);
  /// Tells those who redirect to this client that it has left, with invalidations that it never got.
  void report_lost_mail(ClientId target) noexcept;
  void flush() noexcept { hear({EntryEvent::Kind::clear}); }
  /// Invalidates everything if a region has lost events, and lets go of destroyed regions.
  void audit() noexcept;

 private:
  struct Covered {
    InternalRegion region;
    Subscription subscription;
    std::uint64_t lost_events;
  };
  struct ByText : std::hash<std::string_view> {
    using is_transparent = void;
  };
  using Table = std::unordered_map<std::string, std::vector<ClientId>, ByText, std::equal_to<>>;

  Result<> subscribe_to(const InternalRegion& region) HEADROOM_REQUIRES(regions_mutex_);
  void hear(const EntryEvent& event) noexcept;
  void invalidate_everything() noexcept HEADROOM_REQUIRES(mutex_);
  /// Tells the key's readers, but for its author.
  void forget(Table::iterator key, ClientId author) noexcept HEADROOM_REQUIRES(mutex_);
  /// A null key stands for all of them.
  void tell(ClientId client, const TrackingMode& mode, const std::string_view* key) noexcept;

  Member& member_;
  Clients& clients_;

  Mutex mutex_;
  std::map<ClientId, TrackingMode> readers_ HEADROOM_GUARDED_BY(mutex_);
  std::map<ClientId, TrackingMode> broadcasts_ HEADROOM_GUARDED_BY(mutex_);
  Table table_ HEADROOM_GUARDED_BY(mutex_);  // It may name clients that have left.
  std::size_t table_bytes_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::size_t hand_ HEADROOM_GUARDED_BY(mutex_) = 0;  // The bucket that last lost a key to make room.

  // Taken before the other. Cancelling a subscription waits for `hear`, so that never takes this one.
  Mutex regions_mutex_;
  std::map<std::size_t, Covered> regions_ HEADROOM_GUARDED_BY(regions_mutex_);
};

}  // namespace headroom::detail
