// The rules for one region's entries: which deadlines a new one gets, and whether one has expired. Thread-safe.
//
// A region can also expire as a whole, without touching its entries. Each entry of such a region records the generation
// in which it was written, and invalidating the region starts a new generation. In a region that refreshes its entries,
// each tick of the clock starts one too, so an entry's generation also tells its age.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <limits>
#include <optional>

#include <headroom/options.hpp>

#include "regions/src/entry/entry.hpp"

namespace headroom::detail {

constexpr bool is_set(Expiry expiry) noexcept { return expiry.after.count() != 0; }

/// The action of whichever deadline has passed at `now`. If both have, `destroy` wins.
inline std::optional<ExpiryAction> action_due(TimePoint now, TimePoint expires_at, Expiry time_to_live,
                                              TimePoint idle_until, Expiry idle_time) noexcept {
  if (expires_at <= now && (idle_until > now || time_to_live.action == ExpiryAction::destroy)) {
    return time_to_live.action;
  }
  return idle_until <= now ? std::optional(idle_time.action) : std::nullopt;
}

class EntryDeadlines {
 public:
  EntryDeadlines(const RegionOptions& options, const DeadlineClock& clock) noexcept
      : clock_(clock),
        watches_reads_(options.eviction_strategy || is_set(options.region_time_to_live) ||
                       is_set(options.region_idle_time) || options.refresh_after.count() != 0),
        refresh_after_(options.refresh_after),
        first_tick_(refreshes() ? clock.now() - refresh_after_ - TimePoint::duration(1) : TimePoint()),
        generation_(invalidates(options.region_time_to_live) || invalidates(options.region_idle_time) ? 1 : 0) {
    set_times(options.entry_time_to_live, options.entry_idle_time);
  }

  const DeadlineClock& clock() const noexcept { return clock_; }
  /// Whether a strategy, the refresher or the region's own expiry must be told of each read. That rules out the fastest
  /// read.
  bool watches_reads() const noexcept { return watches_reads_; }

  bool has_times() const noexcept { return has_times_.load(std::memory_order_relaxed); }
  Expiry time_to_live() const noexcept { return unpack(time_to_live_.load(std::memory_order_relaxed)); }
  Expiry idle_time() const noexcept { return unpack(idle_time_.load(std::memory_order_relaxed)); }
  void set_times(Expiry time_to_live, Expiry idle_time) noexcept {
    time_to_live_ = pack(time_to_live);
    idle_time_ = pack(idle_time);
    has_times_ = is_set(time_to_live) || is_set(idle_time);
  }

  /// For an entry that is written now. A `lifetime` other than 0 replaces the time to live.
  Traits traits_for(std::chrono::milliseconds lifetime = {}) const noexcept {
    Traits traits{.watched = watches_reads_, .generation = generation()};
    if (has_times() || lifetime.count() != 0) {
      traits.expires_at = clock_.after(lifetime.count() != 0 ? lifetime : time_to_live().after);
      traits.idle_until = next_idle_deadline();
    }
    return traits;
  }
  /// For an entry from the disk or a snapshot. Its age is unknown, so it is due for a refresh.
  Traits traits_for_restored() const noexcept {
    Traits traits = traits_for();
    if (refreshes()) traits.generation = std::max<std::uint64_t>(generation_, 1);
    return traits;
  }
  std::uint64_t generation() const noexcept {
    const std::uint64_t oldest_valid = generation_.load(std::memory_order_acquire);
    return refreshes() ? std::max(oldest_valid, generation_at(clock_.now())) : oldest_valid;
  }
  TimePoint next_idle_deadline() const noexcept { return clock_.after(idle_time().after); }

  /// What must be done to the entry, if it has expired.
  std::optional<ExpiryAction> due(const Entry& entry) const noexcept {
    if (watches_reads_ && generation_ == destroyed) return ExpiryAction::destroy;
    if (entry.is_timed() && clock_.has_passed(entry.deadline())) {
      const auto action = action_due(clock_.now(), entry.expires_at(), time_to_live(), entry.idle_until(), idle_time());
      if (action) return action;
    }
    return is_outdated(entry) && !entry.is_invalid() ? std::optional(ExpiryAction::invalidate) : std::nullopt;
  }
  /// Whether the entry has a value, in memory or on the disk. The flag is read last, because invalidating an entry
  /// sets the flag and then removes the deadline.
  bool is_live(const Entry& entry) const noexcept { return !due(entry) && !entry.is_invalid(); }
  /// Whether the entry was written before the region last expired.
  bool is_outdated(const Entry& entry) const noexcept { return watches_reads_ && entry.generation() < generation_; }

  bool is_due_for_refresh(const Entry& entry) const noexcept {
    return refreshes() && entry.generation() <= generation_at(clock_.now() - refresh_after_);
  }

  /// Makes every entry that exists now due for the action.
  void expire_all(ExpiryAction action) noexcept {
    if (generation_ != destroyed) generation_ = action == ExpiryAction::destroy ? destroyed : generation() + 1;
  }

 private:
  static constexpr std::uint64_t destroyed = std::numeric_limits<std::uint64_t>::max();

  bool refreshes() const noexcept { return refresh_after_.count() != 0; }
  std::uint64_t generation_at(TimePoint time) const noexcept {
    return static_cast<std::uint64_t>(std::max<std::int64_t>((time - first_tick_).count(), 1));
  }
  static bool invalidates(Expiry expiry) noexcept {
    return is_set(expiry) && expiry.action == ExpiryAction::invalidate;
  }
  // A time and its action share a word, so that they change together.
  static std::int64_t pack(Expiry expiry) noexcept {
    return expiry.after.count() * 2 + (expiry.action == ExpiryAction::invalidate ? 1 : 0);
  }
  static Expiry unpack(std::int64_t packed) noexcept {
    return {std::chrono::milliseconds(packed / 2), packed % 2 != 0 ? ExpiryAction::invalidate : ExpiryAction::destroy};
  }

  const DeadlineClock& clock_;
  const bool watches_reads_;
  std::atomic<bool> has_times_{false};
  std::atomic<std::int64_t> time_to_live_{0};
  std::atomic<std::int64_t> idle_time_{0};
  const std::chrono::milliseconds refresh_after_;
  const TimePoint first_tick_;             // Generation 1 is due for a refresh from the start.
  std::atomic<std::uint64_t> generation_;  // The oldest that is valid. One thread at a time changes it.
};

}  // namespace headroom::detail
