#include "regions/src/eviction/turns.hpp"

#include <algorithm>
#include <cmath>

#include "base/src/threads/thread_work.hpp"

namespace headroom::detail {
namespace {

constexpr double plans_per_lap = 256;
// A plan looks at every region, so with many small ones it must cover more.
constexpr double least_bytes_per_seat = 2048;
constexpr double extra_patience = 5;
constexpr double max_size_advantage = 16;
constexpr int bisections = 48;
constexpr std::chrono::milliseconds rest_time{100};

}  // namespace

void Turns::join(Seat& seat) noexcept {
  const Lock lock(mutex_);
  // A region that was alone has kept no ages. All of its entries are older than the newcomer's.
  if (seats_.size() == 1) advance_ages();
  seats_.push_back(seat);
  apply_ = !are_equal_ && seats_.size() > 1;
}

void Turns::leave(Seat& seat) noexcept {
  const Lock lock(mutex_);
  if (!seat.is_linked()) return;
  seats_.erase(seats_.iterator_to(seat));
  cursors_ = {};
  apply_ = !are_equal_ && seats_.size() > 1;
}

void Turns::note_traffic(std::size_t bytes) noexcept {
  if (!apply()) return;
  const auto amount = static_cast<std::int64_t>(bytes);
  if (traffic_until_tick_.fetch_sub(amount, std::memory_order_relaxed) > amount) return;
  const Lock lock(mutex_);
  if (traffic_until_tick_ <= 0) advance_ages();
}

void Turns::advance_ages() noexcept {
  ++now_;
  double total_bytes = 0;
  double weighted_sizes = 0;
  for (Seat& seat : seats_) {
    const RegionCounters& counters = seat.map_.counters();
    const std::uint64_t spared = counters.total(Counter::second_chances);
    const std::uint64_t joined = spared + counters.total(Counter::creates) + counters.total(Counter::disk_reads);
    const std::uint64_t left = spared + counters.total(Counter::evictions) + counters.total(Counter::overflows) +
                               counters.total(Counter::expirations);
    const std::size_t keys = counters.entries();
    const auto entries = static_cast<double>(keys - std::min(keys, counters.total(Counter::overflowed_entries)));
    const auto since = [](std::uint64_t& before, std::uint64_t count) {
      return static_cast<double>(count - std::exchange(before, count));
    };
    const double looked_at = since(seat.left_, left);
    seat.ages_.advance(now_, since(seat.joined_, joined), looked_at, entries);
    seat.busyness_.advance({.laps = 1 / plans_per_lap,
                            .entries = entries,
                            .hits = since(seat.hits_, counters.total(Counter::hits)),
                            .looked_at = looked_at,
                            .found_used = since(seat.spared_, spared)});
    const auto bytes =
        static_cast<double>(counters.total(Counter::heap_bytes) + counters.total(Counter::off_heap_bytes));
    seat.entry_size_ = bytes / std::max(entries, 1.0);
    total_bytes += bytes;
    weighted_sizes += bytes * seat.entry_size_;
  }
  for (Seat& seat : seats_) seat.patience_ = patience_of(seat, weighted_sizes / std::max(total_bytes, 1.0));
  plan_bytes_ = std::max(total_bytes / plans_per_lap,
                         std::min(least_bytes_per_seat * static_cast<double>(seats_.size()), total_bytes / 8));
  traffic_until_tick_ =
      static_cast<std::int64_t>(2 * plan_bytes_);  // Traffic counts what is added and what is evicted.
}

double Turns::patience_of(const Seat& seat, double usual_size) noexcept {
  const double for_size = seat.map_.order() == EvictionOrder::hits_per_byte
                              ? std::clamp(usual_size / std::max(seat.entry_size_, 1.0), 1.0, max_size_advantage)
                              : 1;
  return 1 + extra_patience * for_size * seat.busyness_.value();
}

bool Turns::can_evict(const Seat& seat, Resource resource) noexcept {
  return !seat.map_.removals_must_wait() && seat.map_.relieves(resource) && seat.map_.index().occupied_segments() != 0;
}

void Turns::plan(Resource resource) noexcept {
  advance_ages();
  thread_work.searched += seats_.size();
  const auto real_time = std::chrono::steady_clock::now();
  for (Seat& seat : seats_) seat.is_in_plan_ = real_time >= seat.rests_until_ && can_evict(seat, resource);

  // Finds the time before which `plan_bytes_` joined their orders. Only whole entries count, or a plan over many small
  // regions might give no turn at all.
  const auto due_before = [now = now_](const Seat& seat, double time) {
    constexpr double rounding_error = 1e-6;
    return seat.is_in_plan_ ? seat.ages_.joined_before(now - (now - time) * seat.patience_) + rounding_error : 0;
  };
  double early = 0;
  double late = now_;
  for (int step = 0; step < bisections && late - early > 1.0 / 1024; ++step) {
    const double middle = (early + late) / 2;
    double bytes = 0;
    for (const Seat& seat : seats_) bytes += std::floor(due_before(seat, middle)) * seat.entry_size_;
    (bytes < plan_bytes_ ? early : late) = middle;
  }
  // Somebody must have a turn.
  Seat* oldest = nullptr;
  double most = 0;
  for (Seat& seat : seats_) {
    const double due = due_before(seat, late);
    seat.due_[resource] = static_cast<std::int64_t>(due);
    if (due > most) oldest = &seat;
    most = std::max(most, due);
  }
  if (oldest != nullptr && most < 1) oldest->due_[resource] = 1;
  cursors_[resource] = seats_.empty() ? nullptr : &seats_.front();
}

std::optional<RegionId> Turns::next(Resource resource) noexcept {
  const Lock lock(mutex_);
  for (const bool is_new_plan : {false, true}) {
    if (is_new_plan) plan(resource);
    for (Seat*& seat = cursors_[resource]; seat != nullptr;) {
      if (seat->has_turn(resource) && can_evict(*seat, resource)) return seat->map_.id();
      const auto following = std::next(seats_.iterator_to(*seat));
      seat = following != seats_.end() ? &*following : nullptr;
    }
  }
  return std::nullopt;
}

void Turns::rest(Seat& seat) noexcept {
  const Lock lock(mutex_);
  seat.rests_until_ = std::chrono::steady_clock::now() + rest_time;
  for (std::atomic<std::int64_t>& due : seat.due_.items) due = 0;
}

}  // namespace headroom::detail
