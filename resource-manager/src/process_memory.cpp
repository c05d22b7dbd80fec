#include "resource-manager/src/process_memory.hpp"

#include <bit>

#include "base/src/system/cgroup.hpp"
#include "base/src/system/pages.hpp"
#include "resource-manager/src/kernel_file.hpp"

namespace headroom::detail {

ProcessMemory::ProcessMemory(const std::string& root) {
  for (const auto& [path, unified] : cgroup_directories("memory", root)) {
    cgroups_.push_back({.unified = unified,
                        .limit_files = unified ? std::vector{path + "/memory.max", path + "/memory.high"}
                                               : std::vector{path + "/memory.limit_in_bytes"},
                        .usage_file = path + (unified ? "/memory.current" : "/memory.usage_in_bytes"),
                        .stat_file = path + "/memory.stat",
                        .kernel_usage_file = path + "/memory.kmem.usage_in_bytes"});
  }
  const std::string status = root + "/proc/self/status";
  const std::string statm = root + "/proc/self/statm";
  status_ = open(status.c_str(), O_RDONLY | O_CLOEXEC);
  statm_ = open(statm.c_str(), O_RDONLY | O_CLOEXEC);
}

ProcessMemory::~ProcessMemory() {
  for (const int file : {status_, statm_}) {
    if (file >= 0) close(file);
  }
}

std::size_t ProcessMemory::limit() noexcept {
  const std::size_t physical = static_cast<std::size_t>(sysconf(_SC_PHYS_PAGES)) * Pages::page_size();
  std::size_t tightest = physical;
  const Cgroup* limiting = nullptr;
  const std::string* source = nullptr;
  for (const Cgroup& cgroup : cgroups_) {
    for (const std::string& path : cgroup.limit_files) {
      const KernelFile file(path);
      const std::size_t limit = file.number().value_or(physical);
      if (!file.number() && file.text() != "max\n" && (!file.is_absent() || &path == limit_file_)) {
        note(Gap::cgroup_limit);
        if (&path == limit_file_) return last_limit_;
      }
      // Of two equal limits, the ancestor's is reached first, since more memory counts against it.
      if (limit <= tightest && limit < physical) {
        tightest = limit;
        limiting = &cgroup;
        source = &path;
      }
    }
  }
  // v1 also tells of a limit on an ancestor that this container cannot see.
  if (!cgroups_.empty() && !cgroups_.back().unified) {
    const Cgroup& top = cgroups_.back();
    const std::optional<std::size_t> hidden = KernelFile(top.stat_file).field("hierarchical_memory_limit ");
    if (!hidden && &top.stat_file == limit_file_) {
      note(Gap::cgroup_limit);
      return last_limit_;
    }
    if (hidden && *hidden < tightest) {
      tightest = *hidden;
      limiting = &top;
      source = &top.stat_file;
    }
  }
  limiting_ = limiting;
  last_limit_ = std::max<std::size_t>(tightest, 1);
  limit_file_ = source;
  return std::max<std::size_t>(tightest, 1);
}

std::string_view ProcessMemory::limit_file() const noexcept {
  const std::string* file = limit_file_;
  return file != nullptr ? std::string_view(*file) : std::string_view();
}

// tmpfs and locked pages are on neither file list, so they stay counted.
std::optional<std::size_t> ProcessMemory::Cgroup::used() const noexcept {
  const std::size_t charged = KernelFile(usage_file).number().value_or(0);
  const KernelFile stat(stat_file);
  const std::optional<std::size_t> inactive = stat.field(unified ? "inactive_file " : "total_inactive_file ");
  const std::optional<std::size_t> active = stat.field(unified ? "active_file " : "total_active_file ");
  if (charged == 0 || !inactive || !active) return std::nullopt;
  // v1 does not say how much kernel memory is reclaimable. Nearly all of a large amount is: it caches file names.
  const std::optional<std::size_t> kernel =
      unified ? stat.field("slab_reclaimable ") : KernelFile(kernel_usage_file).number();
  return charged - std::min(charged, *inactive + *active + kernel.value_or(0));
}

std::size_t ProcessMemory::used_against_limit(std::size_t locked_anonymous_bytes) const noexcept {
  const Cgroup* cgroup = limiting_;
  if (cgroup == nullptr) return unreclaimable_bytes(locked_anonymous_bytes);
  if (const std::optional<std::size_t> used = cgroup->used()) {
    last_cgroup_usage_ = *used;
    return *used;
  }
  note(Gap::cgroup_usage);
  // The rest of the cgroup is assumed to stay as it was at the last good reading.
  const std::size_t own = unreclaimable_bytes(locked_anonymous_bytes);
  if (const std::size_t last = last_cgroup_usage_.exchange(0); last != 0) others_usage_ = last - std::min(last, own);
  return own + others_usage_;
}

std::size_t ProcessMemory::coarse_bytes(std::optional<std::size_t> resident_kib) const noexcept {
  const std::size_t resident = resident_kib.value_or(0) != 0
                                   ? *resident_kib * 1024
                                   : KernelFile(statm_).number(1).value_or(0) * Pages::page_size();
  note(resident != 0 ? Gap::anonymous_memory : Gap::resident_memory);
  return resident != 0 || !own_bytes_ ? resident : own_bytes_();
}

std::size_t ProcessMemory::anonymous_bytes() const noexcept {
  const KernelFile status(status_);
  const std::size_t anonymous = status.field("RssAnon:").value_or(0);
  return anonymous != 0 ? anonymous * 1024 : coarse_bytes(status.field("VmRSS:"));
}

std::size_t ProcessMemory::unreclaimable_bytes(std::size_t locked_anonymous_bytes) const noexcept {
  const KernelFile status(status_);
  const auto bytes = [&](std::string_view key) { return status.field(key).value_or(0) * 1024; };
  if (bytes("RssAnon:") == 0 || !status.field("RssShmem:")) return coarse_bytes(status.field("VmRSS:"));
  const std::size_t locked = bytes("VmLck:");
  const std::size_t locked_files = std::min(bytes("RssFile:"), locked - std::min(locked, locked_anonymous_bytes));
  return bytes("RssAnon:") + bytes("RssShmem:") + locked_files;
}

std::string_view ProcessMemory::next_warning() noexcept {
  constexpr std::array<std::string_view, static_cast<std::size_t>(Gap::count)> warnings{
      "/proc/self/status does not give RssAnon, so all resident memory counts as used, mapped files included",
      "/proc does not give the process's resident size, so only the cache's own memory counts as used; mount /proc, or "
      "set process_meter and heap_meter",
      "the cgroup's usage or memory.stat cannot be read, so changes in other processes' memory are not seen",
      "a memory limit of the cgroup cannot be read, so the last limit that was seen applies; set max_process_memory"};
  const unsigned fresh = gaps_ & ~reported_gaps_;
  if (fresh == 0) return {};
  const auto gap = static_cast<unsigned>(std::countr_zero(fresh));
  reported_gaps_ |= 1U << gap;
  return warnings.at(gap);
}

}  // namespace headroom::detail
