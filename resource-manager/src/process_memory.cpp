#include "resource-manager/src/process_memory.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <charconv>
#include <string_view>

#include "base/src/system/cgroup.hpp"
#include "base/src/system/pages.hpp"

namespace headroom::detail {
namespace {

/// The start of one of the kernel's text files.
class KernelFile {
 public:
  explicit KernelFile(int descriptor) noexcept { read(descriptor); }
  explicit KernelFile(const std::string& path) noexcept {
    const int descriptor = open(path.c_str(), O_RDONLY | O_CLOEXEC);
    unavailable_ = descriptor < 0 && (errno == EMFILE || errno == ENFILE || errno == ENOMEM);
    if (descriptor < 0) return;
    read(descriptor);
    close(descriptor);
  }

  /// The file may well exist, but cannot be opened just now.
  bool unavailable() const noexcept { return unavailable_; }

  /// The number that the file starts with. nullopt for "max", and for a missing file.
  std::optional<std::size_t> number() const noexcept { return number_at(0); }

  /// The number on the line that starts with `key`, which includes its separator.
  std::optional<std::size_t> field(std::string_view key) const noexcept {
    const std::string_view text(text_.data(), size_);
    std::size_t at = text.find(key);
    while (at != std::string_view::npos && at != 0 && text[at - 1] != '\n') at = text.find(key, at + 1);
    if (at == std::string_view::npos) return std::nullopt;
    return number_at(std::min(text.find_first_not_of(" \t", at + key.size()), size_));
  }

 private:
  void read(int descriptor) noexcept {
    size_ = static_cast<std::size_t>(std::max<ssize_t>(pread(descriptor, text_.data(), text_.size(), 0), 0));
  }
  std::optional<std::size_t> number_at(std::size_t at) const noexcept {
    std::size_t number = 0;
    if (std::from_chars(text_.data() + at, text_.data() + size_, number).ec != std::errc()) return std::nullopt;
    return number;
  }

  std::array<char, 8192> text_{};
  std::size_t size_ = 0;
  bool unavailable_ = false;
};

std::size_t status_bytes(const KernelFile& status, std::string_view key) noexcept {
  return status.field(key).value_or(0) * 1024;
}

}  // namespace

ProcessMemory::ProcessMemory(const std::string& root) {
  for (const auto& [path, unified] : cgroup_directories("memory", root)) {
    cgroups_.push_back({.unified = unified,
                        .limit_files = unified ? std::vector{path + "/memory.max", path + "/memory.high"}
                                               : std::vector{path + "/memory.limit_in_bytes"},
                        .usage_file = path + (unified ? "/memory.current" : "/memory.usage_in_bytes"),
                        .stat_file = path + "/memory.stat"});
  }
  status_ = open((root + "/proc/self/status").c_str(), O_RDONLY | O_CLOEXEC);
}

ProcessMemory::~ProcessMemory() {
  if (status_ >= 0) close(status_);
}

std::size_t ProcessMemory::limit() noexcept {
  const std::size_t physical = static_cast<std::size_t>(sysconf(_SC_PHYS_PAGES)) * Pages::page_size();
  std::size_t tightest = physical;
  const Cgroup* limiting = nullptr;
  for (const Cgroup& cgroup : cgroups_) {
    for (const std::string& path : cgroup.limit_files) {
      const KernelFile file(path);
      if (file.unavailable() && last_limit_ != 0) return last_limit_;
      // Of two equal limits, the ancestor's is reached first, since more memory counts against it.
      if (const std::size_t limit = file.number().value_or(physical); limit <= tightest && limit < physical) {
        tightest = limit;
        limiting = &cgroup;
      }
    }
  }
  // v1 also tells of a limit on an ancestor that this container cannot see.
  if (!cgroups_.empty() && !cgroups_.back().unified) {
    const std::size_t hidden =
        KernelFile(cgroups_.back().stat_file).field("hierarchical_memory_limit ").value_or(physical);
    if (hidden < tightest) {
      tightest = hidden;
      limiting = &cgroups_.back();
    }
  }
  limiting_ = limiting;
  return last_limit_ = std::max<std::size_t>(tightest, 1);
}

// tmpfs and locked pages are on neither file list, so they stay counted.
std::optional<std::size_t> ProcessMemory::Cgroup::used() const noexcept {
  const std::optional<std::size_t> charged = KernelFile(usage_file).number();
  const KernelFile stat(stat_file);
  const std::optional<std::size_t> inactive = stat.field(unified ? "inactive_file " : "total_inactive_file ");
  if (!charged || !inactive) return std::nullopt;
  const std::size_t reclaimable = *inactive + stat.field(unified ? "active_file " : "total_active_file ").value_or(0) +
                                  stat.field("slab_reclaimable ").value_or(0);
  return *charged - std::min(*charged, reclaimable);
}

std::size_t ProcessMemory::used_against_limit(std::size_t locked_anonymous_bytes) noexcept {
  const Cgroup* cgroup = limiting_;
  if (cgroup == nullptr) return unreclaimable_bytes(locked_anonymous_bytes);
  if (const std::optional<std::size_t> used = cgroup->used()) return last_cgroup_usage_ = *used;
  return std::max(last_cgroup_usage_.load(), unreclaimable_bytes(locked_anonymous_bytes));
}

std::size_t ProcessMemory::anonymous_bytes() const noexcept { return status_bytes(KernelFile(status_), "RssAnon:"); }

std::size_t ProcessMemory::unreclaimable_bytes(std::size_t locked_anonymous_bytes) const noexcept {
  const KernelFile status(status_);
  const std::size_t locked = status_bytes(status, "VmLck:");
  const std::size_t locked_files =
      std::min(status_bytes(status, "RssFile:"), locked - std::min(locked, locked_anonymous_bytes));
  return status_bytes(status, "RssAnon:") + status_bytes(status, "RssShmem:") + locked_files;
}

}  // namespace headroom::detail
