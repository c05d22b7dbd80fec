// Appends to a file on a thread of its own, so that the caller can pack the next block meanwhile. One thread uses it.
// A small file, or a process that cannot start threads, is written by the caller.
#pragma once

#include <array>
#include <string>
#include <thread>

#include "base/src/threads/mutex.hpp"
#include "regions/src/snapshot/file.hpp"

namespace headroom::detail::snapshot {

class WriteBehind {
 public:
  explicit WriteBehind(OutputFile& file) noexcept : file_(file) {}
  WriteBehind(const WriteBehind&) = delete;
  WriteBehind& operator=(const WriteBehind&) = delete;
  ~WriteBehind();

  /// What the file's size will be.
  std::uint64_t size() const noexcept { return size_; }
  /// Takes the bytes, and leaves an empty buffer in their place. The error may be of an earlier call.
  Result<> append(std::string& bytes);
  /// Returns once these bytes and all earlier ones are written.
  Result<> append_now(std::string_view bytes);

 private:
  void run() noexcept;

  OutputFile& file_;
  std::uint64_t size_ = 0;
  bool has_tried_thread_ = false;
  std::thread thread_;

  Mutex mutex_;
  Condition changed_;
  // A ring. The thread has those from `written_` up to `queued_`, and the rest are spare.
  std::array<std::string, 32> buffers_;
  std::size_t queued_ HEADROOM_GUARDED_BY(mutex_) = 0;
  std::size_t written_ HEADROOM_GUARDED_BY(mutex_) = 0;
  Result<> outcome_ HEADROOM_GUARDED_BY(mutex_);
  bool is_ending_ HEADROOM_GUARDED_BY(mutex_) = false;
};

}  // namespace headroom::detail::snapshot
