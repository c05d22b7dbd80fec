// How much memory the kernel charges to this process, and how much it allows. Thread-safe; reading allocates
// nothing.
#pragma once

#include <atomic>
#include <cstddef>
#include <optional>
#include <string>
#include <vector>

namespace headroom::detail {

class ProcessMemory {
 public:
  /// Tests pass a fixture folder as `root`.
  explicit ProcessMemory(const std::string& root = "");
  ProcessMemory(const ProcessMemory&) = delete;
  ProcessMemory& operator=(const ProcessMemory&) = delete;
  ~ProcessMemory();

  /// Reads the tightest limit of the process's cgroup and its ancestors, else physical memory.
  std::size_t limit() noexcept;
  /// What counts against the limit that `limit` last found. In a cgroup that is everything charged to it, other
  /// processes included, less the file cache that the kernel can reclaim. Otherwise it is `unreclaimable_bytes`.
  std::size_t used_against_limit(std::size_t locked_anonymous_bytes) noexcept;

  /// Resident anonymous memory. 0 if /proc is not mounted.
  std::size_t anonymous_bytes() const noexcept;
  /// Resident anonymous, shared and locked memory. The kernel does not say which locked pages are files, so all are
  /// assumed to be, except the `locked_anonymous_bytes`.
  std::size_t unreclaimable_bytes(std::size_t locked_anonymous_bytes) const noexcept;

 private:
  struct Cgroup {
    bool unified;
    std::vector<std::string> limit_files;
    std::string usage_file;
    std::string stat_file;

    std::optional<std::size_t> used() const noexcept;
  };

  std::vector<Cgroup> cgroups_;  // The process's own first.
  int status_;                   // Kept open, so that it can be read when the process is out of descriptors.
  std::atomic<const Cgroup*> limiting_{nullptr};
  std::atomic<std::size_t> last_limit_{0};
  std::atomic<std::size_t> last_cgroup_usage_{0};
};

}  // namespace headroom::detail
