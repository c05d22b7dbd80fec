// Gives back the disk space of records that were erased or replaced. Thread-safe.
//
// RocksDB compacts only as more is written, and a deletion is a tiny write. So this counts the bytes that have become
// garbage, and compacts the whole database once they are a third of it. One compaction runs at a time in a process.
#pragma once

#include <atomic>
#include <cstddef>
#include <functional>

#include "base/src/threads/periodic_thread.hpp"

namespace headroom::detail {

class DiskCompactor {
 public:
  /// `compact(cancelled)` returns whether it finished, and must end soon once `cancelled` is set.
  DiskCompactor(std::function<std::size_t()> database_size, std::function<bool(std::atomic<bool>&)> compact) noexcept
      : database_size_(std::move(database_size)), compact_(std::move(compact)) {}
  DiskCompactor(const DiskCompactor&) = delete;
  DiskCompactor& operator=(const DiskCompactor&) = delete;
  ~DiskCompactor() { stop(); }

  /// Starts the thread when it is first needed.
  void note_garbage(std::size_t bytes) noexcept;
  /// Cuts short a compaction of this database, which is tried again later.
  void interrupt() const noexcept;
  void stop() noexcept;
  /// For the end of the process: ends any compaction, and allows no other.
  static void stop_all() noexcept;

 private:
  std::chrono::milliseconds run_once() noexcept;

  const std::function<std::size_t()> database_size_;
  const std::function<bool(std::atomic<bool>&)> compact_;
  std::atomic<std::size_t> garbage_{0};
  std::size_t garbage_at_last_check_ = 0;
  std::atomic<bool> is_asleep_{true};  // Until more garbage comes.
  std::atomic<bool> is_stopping_{false};
  Mutex starting_;
  bool is_started_ HEADROOM_GUARDED_BY(starting_) = false;
  PeriodicThread thread_;
};

}  // namespace headroom::detail
