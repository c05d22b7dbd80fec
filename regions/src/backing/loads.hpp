// The loads in progress, so that concurrent misses of a key share one. Thread-safe.
//
// A write does not wait for a load. It makes the load stale: the result still goes to those who asked before the write,
// but is not stored, and later misses start afresh. It also ends the memory of the key's absence, which a stale load
// cannot begin.
#pragma once

#include <atomic>
#include <chrono>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <thread>

#include <headroom/error.hpp>
#include <headroom/value.hpp>

#include "base/src/threads/mutex.hpp"

namespace headroom::detail {

class Absences;

class Loads {
  struct Load {
    std::string key;
    std::thread::id leader = std::this_thread::get_id();
    std::optional<Result<Value>> result{};
    bool stale = false;
    bool is_shared = false;
    bool awaited = false;
  };

 public:
  /// A share in a key's load. The first to ask leads it, and the others wait for its result.
  class Ticket {
   public:
    Ticket(Loads& loads, std::string_view key);
    Ticket(Ticket&&) noexcept = default;
    /// A leader that has not finished was interrupted by std::bad_alloc, so the others get `low_memory`.
    ~Ticket();

    bool leads() const noexcept { return leads_; }
    bool is_stale() const noexcept;
    /// Records that the source lacks the key.
    void remember_absence() noexcept;
    /// Ends the load without a result, unless someone is sharing it. Returns whether it did.
    bool withdraw() noexcept;
    void finish(const Result<Value>& result) noexcept;
    Result<Value> wait() noexcept;

   private:
    Loads& loads_;
    std::shared_ptr<Load> load_;
    bool leads_ = false;
  };

  /// Before it is used.
  void remember_absences(Absences& absences, std::chrono::milliseconds duration) noexcept;
  bool is_known_absent(std::string_view key) noexcept;
  void forget_absence(std::string_view key) noexcept;

  void make_stale(std::string_view key) noexcept;
  void make_all_stale() noexcept;
  /// How often those two were called. It tells a scan, which has no tickets, whether its rows may be stale.
  std::uint64_t changes() const noexcept { return changes_; }

 private:
  std::atomic<std::uint64_t> changes_{0};
  Absences* absences_ = nullptr;  // Null unless the region remembers them.
  std::chrono::milliseconds absence_duration_{0};
  std::atomic<std::uint64_t> absence_owner_{0};
  Mutex mutex_;
  Condition finished_;
  std::map<std::string_view, std::shared_ptr<Load>> fresh_ HEADROOM_GUARDED_BY(mutex_);
};

}  // namespace headroom::detail
