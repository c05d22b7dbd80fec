// How much memory the kernel charges to this process, and how much it allows. Thread-safe; reading allocates nothing.
//
// A file that is missing, cut short or unfamiliar never reads as zero. A coarser figure takes its place, and
// `next_warning` says so once.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace headroom::detail {

class ProcessMemory {
 public:
  /// Tests pass a fixture folder as `root`.
  explicit ProcessMemory(const std::string& root = "");
  ProcessMemory(const ProcessMemory&) = delete;
  ProcessMemory& operator=(const ProcessMemory&) = delete;
  ~ProcessMemory();

  /// Gives the cache's own bytes, for when /proc tells nothing. It must be set before other threads use this object.
  void set_last_resort(std::function<std::size_t()> own_bytes) { own_bytes_ = std::move(own_bytes); }

  /// Reads the tightest limit of the process's cgroup and its ancestors, else physical memory.
  std::size_t limit() noexcept;
  /// The file in which `limit` last found it, or nothing for physical memory.
  std::string_view limit_file() const noexcept;
  /// What counts against that limit. In a cgroup that is everything charged to it, other processes included, less the
  /// caches that the kernel can reclaim. Otherwise it is `unreclaimable_bytes`.
  std::size_t used_against_limit(std::size_t locked_anonymous_bytes) const noexcept;

  /// Resident anonymous memory.
  std::size_t anonymous_bytes() const noexcept;
  /// Resident anonymous, shared and locked memory. The kernel does not say which locked pages are files, so all are
  /// assumed to be, except the `locked_anonymous_bytes`.
  std::size_t unreclaimable_bytes(std::size_t locked_anonymous_bytes) const noexcept;

  /// What a reading could not see, and what it used instead. Empty if there is nothing new. For one thread at a time.
  std::string_view next_warning() noexcept;

 private:
  enum class Gap : std::uint8_t { anonymous_memory, resident_memory, cgroup_usage, cgroup_limit, count };

  struct Cgroup {
    bool unified;
    std::vector<std::string> limit_files;
    std::string usage_file;
    std::string stat_file;
    std::string kernel_usage_file;  // v1 only.

    std::optional<std::size_t> used() const noexcept;
  };

  void note(Gap gap) const noexcept { gaps_ |= 1U << static_cast<unsigned>(gap); }
  /// For when the status file has no `RssAnon`.
  std::size_t coarse_bytes(std::optional<std::size_t> resident_kib) const noexcept;

  std::vector<Cgroup> cgroups_;  // The process's own first.
  // Kept open, so that they can be read when the process is out of descriptors, or has entered a sandbox.
  int status_;
  int statm_;
  std::function<std::size_t()> own_bytes_;
  std::atomic<const Cgroup*> limiting_{nullptr};
  std::atomic<const std::string*> limit_file_{nullptr};
  std::atomic<std::size_t> last_limit_{0};
  mutable std::atomic<std::size_t> last_cgroup_usage_{0};  // 0 once a reading has failed.
  mutable std::atomic<std::size_t> others_usage_{0};
  mutable std::atomic<unsigned> gaps_{0};
  unsigned reported_gaps_ = 0;
};

}  // namespace headroom::detail
