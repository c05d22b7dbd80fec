// Each resource's maximum: what the user set, or else a default that follows the cgroup and the arena. Thread-safe.
#pragma once

#include <atomic>
#include <cstddef>
#include <string>

#include <headroom/error.hpp>

#include "base/src/threads/mutex.hpp"
#include "resource-manager/src/process_memory.hpp"
#include "resource-manager/src/resources.hpp"

namespace headroom::detail {

/// For `max_heap` and `max_process_memory`; the error names the option.
Result<> validate_maximum(Resource resource, std::size_t bytes) noexcept;

class Maxima {
 public:
  /// A maximum of 0 is the default. Tests pass a fixture folder as `root`.
  Maxima(std::size_t max_heap, std::size_t max_process_memory, const std::string& root)
      : memory_(root), max_heap_(max_heap), max_process_memory_(max_process_memory) {}

  void set_max_process_memory(std::size_t bytes) noexcept { max_process_memory_ = bytes; }
  /// The most that the arena may take. Under `max_memory` it may be smaller than that.
  void set_arena_size(std::size_t bytes) noexcept { arena_size_ = bytes; }
  void set_max_memory(std::size_t bytes) noexcept { max_memory_ = bytes; }

  /// Reads the cgroup's limit afresh, if it is in use.
  PerResource<std::size_t> current() noexcept;
  void apply_to(Resources& resources) noexcept;

  /// The reading that goes with the process's maximum.
  std::size_t process_usage(std::size_t locked_arena_bytes) noexcept;
  /// Where that maximum comes from, for the log.
  std::string process_source() const;
  ProcessMemory& memory() noexcept { return memory_; }

 private:
  ProcessMemory memory_;
  const std::size_t max_heap_;
  std::atomic<std::size_t> max_process_memory_;
  std::atomic<std::size_t> arena_size_{0};
  std::atomic<std::size_t> max_memory_{0};
  Mutex applying_;  // So that older maxima never overwrite newer ones.
};

}  // namespace headroom::detail
