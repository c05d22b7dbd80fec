#include "regions/src/core/validation.hpp"

#include <algorithm>
#include <chrono>

#include "base/src/errors.hpp"
#include "base/src/system/deadline_clock.hpp"
#include "base/src/system/pages.hpp"
#include "base/src/utf8.hpp"
#include "resource-manager/src/maxima.hpp"

namespace headroom::detail {
namespace {

constexpr std::size_t min_arena_size = 1_KiB;
constexpr std::size_t min_budget = 1_MiB;
constexpr std::size_t max_listed_size = 16_MiB;
constexpr std::size_t max_reservation = 16'384_GiB;
constexpr std::size_t max_evictor_threads = 4096;
constexpr std::size_t max_name_size = 255;
constexpr std::size_t max_buckets = 65'536;

Failure invalid(Pattern pattern, std::uint64_t first = 0, std::uint64_t second = 0) noexcept {
  return fail(Errc::invalid_argument, pattern, first, second);
}

// False for NaN too.
bool is_percentage(double value) noexcept { return value >= 0 && value <= 100; }

Result<> validate_sizes(const CacheOptions& options, std::size_t memory_limit) noexcept {
  const std::size_t arena_size = options.off_heap_memory_size;
  if (arena_size != 0 && arena_size < min_arena_size) {
    return invalid("off_heap_memory_size ({B}) must be 0 or at least {B}", arena_size, min_arena_size);
  }
  if (arena_size >= memory_limit) {
    return invalid("off_heap_memory_size ({B}) cannot be reserved: max_process_memory is {B}", arena_size,
                   memory_limit);
  }
  const std::size_t listed = options.max_optimized_value_size;
  if (listed == 0 || listed % 8 != 0 || listed > max_listed_size) {
    return invalid("max_optimized_value_size ({}) must be a multiple of 8, from 8 to {B}", listed, max_listed_size);
  }
  const std::size_t reservation = options.off_heap_reservation;
  if (Result<> valid = validate_budget(options.max_memory, arena_size, memory_limit); !valid) return valid;
  const std::size_t reserved_for = arena_size != 0 ? arena_size : options.max_memory;
  if (reservation != 0 && (reserved_for == 0 || reservation < reserved_for || reservation > max_reservation)) {
    return invalid(
        "off_heap_reservation ({B}) needs an off_heap_memory_size or a max_memory, and must be from that to {B}",
        reservation, max_reservation);
  }
  if (Result<> valid = validate_maximum(Resource::heap, options.max_heap); !valid) return valid;
  return validate_maximum(Resource::process, options.max_process_memory);
}

Result<> validate_eviction(const RegionOptions& options) noexcept {
  const Eviction::Kind kind = options.eviction.kind();
  if ((kind == Eviction::Kind::entry_count || kind == Eviction::Kind::memory_size) && options.eviction.limit() == 0) {
    return invalid("eviction needs a limit of at least 1");
  }
  if (options.eviction_order > EvictionOrder::hits_per_byte) {
    return invalid("eviction_order is not one of EvictionOrder's values");
  }
  if (options.eviction_action > EvictionAction::overflow_to_disk) {
    return invalid("eviction_action is not one of EvictionAction's values");
  }
  const bool overflows = options.eviction_action == EvictionAction::overflow_to_disk;
  if (kind == Eviction::Kind::none && (overflows || options.eviction_strategy)) {
    return invalid("overflow_to_disk and eviction_strategy need an eviction, which says when to evict");
  }
  if (options.eviction_strategy && options.eviction_order != EvictionOrder::lru) {
    return invalid("eviction_strategy takes the place of eviction_order, which must be left alone");
  }
  if ((overflows || options.persistent) && !options.disk_store) {
    return invalid("overflow_to_disk and persistent need a disk_store");
  }
  if (options.disk_store && !overflows && !options.persistent) {
    return invalid("disk_store would go unused; set persistent, or eviction_action to overflow_to_disk");
  }
  if (!is_percentage(options.touch_threshold)) return invalid("touch_threshold must be from 0 to 100");
  return {};
}

Result<> validate_loading(const RegionOptions& options) {
  for (const auto& [name, time] :
       {std::pair{"refresh_after", options.refresh_after}, {"remember_absence_for", options.remember_absence_for}}) {
    if (time.count() < 0 || time > longest_duration) {
      return fail_with_text(Errc::invalid_argument, std::string(name) + " must be from 0 to 100 years");
    }
    if (time.count() != 0 && !options.source.load && !options.source.load_all) {
      return fail_with_text(Errc::invalid_argument, std::string(name) + " needs source.load or source.load_all");
    }
  }
  return {};
}

std::optional<Watermarks> watermarks_in(const CacheOptions& options, Resource resource) noexcept {
  if (resource == Resource::memory) return std::nullopt;
  if (resource == Resource::heap) return options.heap_watermarks;
  return resource == Resource::process ? options.process_watermarks : options.off_heap_watermarks;
}

Percentages plain_percentages_in(const CacheOptions& options, Resource resource) noexcept {
  if (resource == Resource::memory) {
    return {.eviction = options.eviction_memory_percentage,
            .critical = options.critical_memory_percentage,
            .is_budget = true};
  }
  if (resource == Resource::heap) return {options.eviction_heap_percentage, options.critical_heap_percentage};
  if (resource == Resource::process) return {options.eviction_process_percentage, options.critical_process_percentage};
  return {options.eviction_off_heap_percentage, options.critical_off_heap_percentage};
}

}  // namespace

Result<> validate_expiry(const RegionOptions& options) {
  for (const auto& [name, expiry] : {std::pair{"entry_time_to_live", options.entry_time_to_live},
                                     {"entry_idle_time", options.entry_idle_time},
                                     {"region_time_to_live", options.region_time_to_live},
                                     {"region_idle_time", options.region_idle_time}}) {
    if (expiry.after.count() < 0 || expiry.after > longest_duration || expiry.action > ExpiryAction::invalidate) {
      return fail_with_text(Errc::invalid_argument,
                            std::string(name) + " must be from 0 to 100 years, with one of ExpiryAction's values");
    }
  }
  return {};
}

Percentages percentages_in(const CacheOptions& options, Resource resource) noexcept {
  Percentages percentages = plain_percentages_in(options, resource);
  if (const std::optional<Watermarks> marks = watermarks_in(options, resource)) percentages.follow(*marks);
  return percentages;
}

Result<> validate(const CacheOptions& options, std::size_t process_max) noexcept {
  if (Result<> valid = validate_sizes(options, process_max); !valid) return valid;
  if (options.evictor_threads > max_evictor_threads) {
    return invalid("evictor_threads ({}) must be at most {}", options.evictor_threads, max_evictor_threads);
  }
  if (options.poll_interval < std::chrono::milliseconds(1) || options.poll_interval > std::chrono::hours(24)) {
    return invalid("poll_interval must be from 1 ms to 24 hours");
  }
  if (options.log_level > LogLevel::off) return invalid("log_level is not one of LogLevel's values");

  for (const Resource resource : all_resources) {
    const Percentages plain = plain_percentages_in(options, resource);
    if (watermarks_in(options, resource) && (plain.eviction || plain.critical != 0)) {
      return invalid("a resource has both watermarks and an eviction or critical percentage; choose one way");
    }
    const std::size_t max =
        resource == Resource::off_heap ? std::max(options.off_heap_memory_size, options.max_memory) : process_max;
    if (Result<> valid = percentages_in(options, resource).validate(resource, max); !valid) return valid;
  }
  return {};
}

Result<> validate_budget(std::size_t budget, std::size_t arena_size, std::size_t process_max) noexcept {
  if (budget == 0) return {};
  if (budget < min_budget || budget > max_reservation)
    return invalid("max_memory must be 0, or from {B} to {B}", min_budget, max_reservation);
  if (budget >= process_max)
    return invalid("max_memory ({B}) must be under max_process_memory ({B})", budget, process_max);
  if (arena_size > budget)
    return invalid("off_heap_memory_size ({B}) must not be more than max_memory ({B}), which includes it", arena_size,
                   budget);
  return {};
}

Result<> validate_resize(std::size_t size, std::size_t reservation, std::size_t process_max) noexcept {
  if (reservation == 0) return invalid("the cache has no off-heap memory; set off_heap_memory_size");
  if (size < min_arena_size) return invalid("the arena's size ({B}) must be at least {B}", size, min_arena_size);
  if (round_down(size, 8) > reservation) {
    return invalid("the arena's size ({B}) must be within off_heap_reservation ({B})", size, reservation);
  }
  if (size >= process_max)
    return invalid("the arena's size ({B}) must be under max_process_memory ({B})", size, process_max);
  return {};
}

Result<> validate(std::string_view name, const RegionOptions& options, std::size_t arena_size) {
  if (name.empty() || name.size() > max_name_size) {
    return invalid("the region's name has {} bytes, and must have from 1 to {}", name.size(), max_name_size);
  }
  // Prometheus rejects a whole scrape for one label that is not.
  if (!is_utf8(name)) return invalid("the region's name is not valid UTF-8");
  if (options.off_heap && arena_size == 0) {
    return invalid("off_heap is set, but the cache has no off-heap memory; set off_heap_memory_size or max_memory");
  }
  if (options.buckets > max_buckets) return invalid("buckets ({}) must be at most {}", options.buckets, max_buckets);
  if (!is_percentage(options.initial_load_percentage)) return invalid("initial_load_percentage must be from 0 to 100");
  if (options.initial_load_filter && !options.source.scan) return invalid("initial_load_filter needs source.scan");
  return validate_eviction(options).and_then([&] { return validate_expiry(options); }).and_then([&] {
    return validate_loading(options);
  });
}

}  // namespace headroom::detail
