#include "resource-manager/src/maxima.hpp"

#include <algorithm>

namespace headroom::detail {

Result<> validate_maximum(Resource resource, std::size_t bytes) noexcept {
  // Far more than any machine has, and far from overflowing the signed sums of usage.
  constexpr std::size_t most = std::size_t{1} << 56U;
  if (bytes <= most) return {};
  if (resource == Resource::heap)
    return fail(Errc::invalid_argument, "max_heap ({B}) must be at most {B}", bytes, most);
  return fail(Errc::invalid_argument, "max_process_memory ({B}) must be at most {B}", bytes, most);
}

PerResource<std::size_t> Maxima::current() noexcept {
  const std::size_t chosen = max_process_memory_;
  const std::size_t process = chosen != 0 ? chosen : memory_.limit();
  const std::size_t arena = arena_size_;
  PerResource<std::size_t> maxima;
  maxima[Resource::process] = process;
  maxima[Resource::off_heap] = arena;
  maxima[Resource::memory] = max_memory_;
  // Under `max_memory` the arena gives way to the heap.
  const std::size_t set_aside = maxima[Resource::memory] == 0 ? arena : 0;
  // A cgroup's limit can fall below the arena's size. The heap still needs a maximum above 0 then.
  maxima[Resource::heap] =
      max_heap_ != 0 ? max_heap_ : std::max(process - std::min(process, set_aside), process / 16 + 1);
  return maxima;
}

std::string Maxima::process_source() const {
  if (max_process_memory_ != 0) return "max_process_memory";
  const std::string_view file = memory_.limit_file();
  return file.empty() ? "physical memory, since no cgroup limit can be seen" : std::string(file);
}

void Maxima::apply_to(Resources& resources) noexcept {
  const Lock lock(applying_);
  resources.set_maxima(current());
}

std::size_t Maxima::process_usage(std::size_t locked_arena_bytes) noexcept {
  return max_process_memory_ != 0 ? memory_.unreclaimable_bytes(locked_arena_bytes)
                                  : memory_.used_against_limit(locked_arena_bytes);
}

}  // namespace headroom::detail
