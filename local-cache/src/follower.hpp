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

  /// With an error in place of a feed, it starts out reconnecting.
  Result<> start(Result<std::unique_ptr<Master::Feed>> feed);
  /// May wait for one call to the master.
  void stop() noexcept;

  /// `disconnected`, with the cause, once the grace period is over.
  Result<> check_connection() noexcept;
  /// The next change to the key will be the caller's own, so it refreshes the copy even in `pull` mode.
  void expect_own_change(std::string_view key, bool is_expected) noexcept { own_change_of(key) = is_expected; }
  /// They are woken as soon as a change is heard of.
  Waiters& waiters() noexcept { return waiters_; }

 private:
  std::atomic<bool>& own_change_of(std::string_view key) noexcept {
    return own_changes_[std::hash<std::string_view>()(key) % own_changes_.size()];
  }
  void run() noexcept;
  /// Returns why the feed ended.
  Result<> follow_feed() noexcept;
  void key(std::string_view key) override;
  void keys_where(Master::KeyFilter filter) override;
  void all_keys() override;
  void apply_batch(UpdateMode mode) noexcept;
  void note_loss(const Error& cause) noexcept;
  void note_return() noexcept;
  /// Returns when to look again.
  std::chrono::milliseconds end_grace_if_due() noexcept;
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
  // By the key's hash. If two keys share a flag, one copy is refreshed in place of being dropped, or the reverse.
  std::array<std::atomic<bool>, 4096> own_changes_{};

  // Only the first thread uses these.
  std::unique_ptr<Master::Feed> feed_;
  std::vector<std::string> batch_;
  std::vector<std::string> own_batch_;  // The part of the batch that this cache wrote.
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
