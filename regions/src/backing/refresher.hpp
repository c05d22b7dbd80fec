// Reloads one region's old entries in the background, for `refresh_after`. Thread-safe.
//
// Its threads start when keys wait, and end when none has for a while.
#pragma once

#include <array>
#include <functional>
#include <list>
#include <memory>
#include <set>
#include <string>
#include <string_view>
#include <thread>

#include "base/src/threads/mutex.hpp"
#include "regions/src/entry/entry_store.hpp"

namespace headroom::detail {

class Refresher {
 public:
  static constexpr std::size_t max_threads = 4;
  /// With this much waiting, further requests are dropped. The next read of such a key asks again.
  static constexpr std::size_t max_queued_bytes = 128_KiB;

  using Reload = std::function<void(std::string_view key)>;
  Refresher(EntryStore& store, Reload reload) noexcept : store_(store), reload_(std::move(reload)) {}

  /// Each thread keeps `region` alive, since the source may destroy it. Requests before this call are dropped.
  void start(std::weak_ptr<void> region) noexcept;
  /// Does nothing if the key is waiting, or being reloaded.
  void request(std::string_view key) noexcept;
  /// Drops the waiting keys, and takes no more. Returns whether no reload is under way.
  bool cancel() noexcept;
  /// Cancels. Unless it is called from a callback, it also waits for the reloads that are under way.
  void stop() noexcept;

 private:
  using Keys = std::set<std::string, std::less<>>;
  struct Worker {
    std::thread thread;
    bool is_running = false;
  };

  static std::size_t bytes_of(std::string_view key) noexcept { return 112 + key.size(); }
  void add_worker() HEADROOM_REQUIRES(mutex_);
  void work(Worker& worker) noexcept;
  void erase(Keys::iterator key) noexcept HEADROOM_REQUIRES(mutex_);

  EntryStore& store_;
  const Reload reload_;

  Mutex mutex_;
  Condition requested_;
  std::weak_ptr<void> region_ HEADROOM_GUARDED_BY(mutex_);  // Empty before the start and after the stop.
  Keys keys_ HEADROOM_GUARDED_BY(mutex_);                   // Those that wait, and those being reloaded.
  std::list<Keys::iterator> waiting_ HEADROOM_GUARDED_BY(mutex_);
  std::size_t bytes_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::array<Worker, max_threads> workers_ HEADROOM_GUARDED_BY(mutex_);
  std::size_t running_ HEADROOM_GUARDED_BY(mutex_) = 0;
};

}  // namespace headroom::detail
