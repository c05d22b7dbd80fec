// When one segment's entries expire. Needs the segment's lock.
//
// It keeps a lower bound for the segment and, from the first sweep on, one for each group of its table. Finding what is
// due then reads a short array and only the entries near it. Removing or renewing an entry leaves a bound too early,
// which only costs a needless look at its group.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <new>

#include "base/src/system/deadline_clock.hpp"
#include "base/src/threads/thread_work.hpp"
#include "regions/src/index/table.hpp"

namespace headroom::detail {

class Timers {
 public:
  /// One sweep looks into no more groups than this.
  static constexpr std::uint32_t groups_per_sweep = 96;

  TimePoint earliest() const noexcept { return earliest_; }
  std::size_t bytes(Table table) const noexcept { return by_group_ ? table.groups() * sizeof(TimePoint) : 0; }

  /// Returns whether the segment's bound has become earlier.
  bool note(Slot slot, TimePoint deadline) noexcept {
    if (by_group_ && deadline < by_group_[Table::group_of(slot)]) by_group_[Table::group_of(slot)] = deadline;
    if (deadline >= earliest_) return false;
    earliest_ = deadline;
    return true;
  }

  /// For a new table, whose entries expire no sooner than `earliest`. The next sweeps look at them all.
  void reset(TimePoint earliest) noexcept {
    by_group_.reset();
    earliest_ = earliest;
  }

  /// Offers `take` the slots whose entries are due, until it returns false. It may empty or change the slot. An entry
  /// that it leaves stays due.
  template <typename F>
  void sweep(Table table, TimePoint now, F take) noexcept {
    if (!by_group_) {
      by_group_.reset(new (std::nothrow) TimePoint[table.groups()]);
      if (by_group_) std::fill_n(by_group_.get(), table.groups(), earliest_);
    }
    // Without memory for the bounds there is no record of how far a sweep got, so it goes through the whole table.
    std::uint32_t groups_left = by_group_ ? groups_per_sweep : table.groups();
    TimePoint earliest = never;
    bool wants_more = true;
    for (std::uint32_t group = 0; group < table.groups(); ++group) {
      TimePoint bound = by_group_ ? by_group_[group] : earliest_;
      if (bound <= now && wants_more && groups_left != 0) {
        --groups_left;
        ++thread_work.searched;
        bound = sweep_group(table, group, now, [&](Slot slot) { wants_more = wants_more && take(slot); });
        if (by_group_) by_group_[group] = bound;
      }
      earliest = std::min(earliest, bound);
    }
    earliest_ = earliest;
  }

 private:
  /// Returns the earliest deadline that is left in the group.
  template <typename F>
  static TimePoint sweep_group(Table table, std::uint32_t group, TimePoint now, F take) noexcept {
    const auto for_each_entry = [&](auto visit) {
      for (std::uint32_t nth = group * Table::lanes; nth < (group + 1) * Table::lanes; ++nth) {
        if (const Entry* entry = table.at(Table::nth_slot(nth))) visit(*entry, Table::nth_slot(nth));
      }
    };
    for_each_entry([](const Entry& entry, Slot) { Entry::prefetch_header(&entry); });
    for_each_entry([](const Entry& entry, Slot) { entry.prefetch_deadline(); });
    for_each_entry([&](const Entry& entry, Slot slot) {
      if (entry.deadline() <= now) take(slot);
    });
    TimePoint bound = never;
    for_each_entry([&](const Entry& entry, Slot) { bound = std::min(bound, entry.deadline()); });
    return bound;
  }

  TimePoint earliest_ = never;
  std::unique_ptr<TimePoint[]> by_group_;  // NOLINT(*-avoid-c-arrays): a vector would not fit in the segment's line.
};

}  // namespace headroom::detail
