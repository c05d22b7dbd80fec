// Keeps a local cache's link to its master: applies the changes in batches, and reconnects.
//
// One thread talks to the master. A second ends the grace period on time, while the first may be waiting to connect.
#pragma once

#include <atomic>
#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include <headroom/local_cache.hpp>

#include "base/src/threads/periodic_thread.hpp"
#include "local-cache/src/copies.hpp"
#include "regions/src/core/internal_cache.hpp"
#include "regions/src/events/waiters.hpp"

namespace headroom::detail {

class Follower final : private Master::Changes {
 public:
  Follower(const InternalCache& cache, const Region& region, Master& master, Copies& copies,
           LocalCacheCounters& counters, const LocalCacheOptions& options) noexcept
      : cache_(cache), region_(region), master_(master), copies_(copies), counters_(counters), options_(options) {}
  Follower(const Follower&) = delete;
  Follower& operator=(const Follower&) = delete;
  ~Follower() { stop(); }

  Result<> start(std::unique_ptr<Master::Feed> feed);
  /// May wait for one call to the master.
  void stop() noexcept;

  /// `disconnected`, with the cause, once the grace period is over.
  Result<> check_connection() noexcept;
  /// They are woken as soon as a change is heard of.
  Waiters& waiters() noexcept { return waiters_; }

 private:
  void run() noexcept;
  /// Returns why the feed ended.
  Result<> follow_feed() noexcept;
  void key(std::string_view key) override;
  void keys_where(Master::KeyFilter filter) override;
  void all_keys() override;
  void apply_batch(UpdateMode mode) noexcept;
  void note_loss(const Error& cause) noexcept;
  void note_return() noexcept;
  void end_grace_if_due() noexcept;
  /// False if it is time to stop.
  bool rest(std::chrono::milliseconds time) noexcept;
  void log_state(LogLevel level, std::string_view what, const Error* cause) const noexcept;

  const InternalCache& cache_;
  const InternalRegion region_;
  Master& master_;
  Copies& copies_;
  LocalCacheCounters& counters_;
  const LocalCacheOptions options_;
  Waiters waiters_;

  // The first thread's own.
  std::unique_ptr<Master::Feed> feed_;
  std::vector<std::string> batch_;
  TimePoint batch_due_ = never;

  // Changes of state go one at a time.
  Mutex mutex_;
  Condition stop_requested_;
  bool stopping_ HEADROOM_GUARDED_BY(mutex_) = false;
  std::optional<Error> cause_ HEADROOM_GUARDED_BY(mutex_);
  TimePoint grace_ends_ HEADROOM_GUARDED_BY(mutex_) = never;

  std::thread thread_;
  PeriodicThread grace_timer_;
};

}  // namespace headroom::detail
