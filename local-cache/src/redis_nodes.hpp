// The servers of one master: their slot map, and a pool of connections to each. Thread-safe.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <vector>

#include "base/src/system/deadline_clock.hpp"
#include "base/src/threads/mutex.hpp"
#include "local-cache/src/redis_link.hpp"
#include "local-cache/src/redis_slots.hpp"

namespace headroom::detail {

class RedisNodes {
 public:
  static constexpr std::size_t max_idle_links = 64;  // For each server.

  /// A map, and how often until then the primaries had changed, and slots had moved between them.
  struct View {
    std::shared_ptr<const SlotMap> map;
    std::uint64_t generation = 0;
    std::uint64_t moves = 0;
  };

  RedisNodes(RedisMasterOptions options, std::shared_ptr<const TlsContext> tls, std::vector<Address> seeds,
             std::vector<Address> behind_proxy) noexcept
      : options_(std::move(options)),
        tls_(std::move(tls)),
        seeds_(std::move(seeds)),
        behind_proxy_(std::move(behind_proxy)) {}

  const RedisMasterOptions& options() const noexcept { return options_; }
  const std::vector<Address>& behind_proxy() const noexcept { return behind_proxy_; }
  TimePoint deadline() const noexcept { return steady_now() + options_.timeout; }

  /// The map that it has, or a first one.
  Result<View> view(TimePoint deadline);
  std::uint64_t generation() const noexcept { return generation_; }
  /// By slot, or empty if none has. Brings `moves` up to date.
  std::vector<bool> slots_moved_since(std::uint64_t& moves);
  /// Asks the servers, a different one first each time, until one answers.
  Result<View> discover(TimePoint deadline);
  Result<View> ask(const Address& server, TimePoint deadline);

  /// A new connection, outside the pool.
  Result<RedisLink> open(const Address& server, TimePoint deadline) const {
    return RedisLink::open(server, options_, tls_.get(), deadline);
  }
  /// A connection that is in the right database. Give it back only if every reply has been read.
  Result<RedisLink> borrow(const Address& server, TimePoint deadline);
  void give_back(RedisLink link);
  /// A connection that was cut without a word looks like any other. Those in use are closed when they are given back.
  void close_idle_links() noexcept;
  /// An address leads to another server now, so the feeds must reconnect too.
  void note_new_primary() noexcept {
    close_idle_links();
    const Lock lock(mutex_);
    ++generation_;
  }

 private:
  Result<SlotMap> map_from(const Address& server, TimePoint deadline);

  const RedisMasterOptions options_;
  const std::shared_ptr<const TlsContext> tls_;
  const std::vector<Address> seeds_;
  const std::vector<Address> behind_proxy_;
  std::atomic<std::size_t> turn_{0};
  std::atomic<std::uint64_t> generation_{0};  // Written under the lock.

  std::atomic<std::uint64_t> link_epoch_{0};  // Rises under the mutex.
  Mutex mutex_;
  std::shared_ptr<const SlotMap> map_ HEADROOM_GUARDED_BY(mutex_);
  std::uint64_t moves_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::vector<std::uint64_t> last_moves_ HEADROOM_GUARDED_BY(mutex_);  // For each slot, once any has moved.
  std::map<Address, std::vector<RedisLink>> idle_ HEADROOM_GUARDED_BY(mutex_);
};

}  // namespace headroom::detail
