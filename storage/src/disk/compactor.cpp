#include "storage/src/disk/compactor.hpp"

#include <thread>
#include <utility>

#include <headroom/bytes.hpp>

#include "base/src/system/fork.hpp"

namespace headroom::detail {
namespace {

constexpr std::size_t least_garbage = 1_MiB;
constexpr std::chrono::milliseconds check_interval{500};

// Who is at work in the process, or null. `stop_all` takes this turn for good.
constinit std::atomic<const void*> compaction_turn{nullptr};
constinit std::atomic<bool> compaction_is_cancelled{false};

[[maybe_unused]] const bool frees_turn_after_fork = call_in_forked_child([] { compaction_turn = nullptr; });

bool take_turn(const void* owner) noexcept {
  const void* nobody = nullptr;
  return compaction_turn.compare_exchange_strong(nobody, owner);
}

}  // namespace

void DiskCompactor::note_garbage(std::size_t bytes) noexcept {
  if (garbage_.fetch_add(bytes) + bytes < least_garbage || !is_asleep_.exchange(false)) return;
  const Lock lock(starting_);
  if (is_started_) {
    thread_.wake();
  } else if (!is_stopping_) {
    is_started_ = guarded([&] {
                    return thread_.start("headroom-disk", check_interval, [this] { return run_once(); });
                  }).has_value();
    if (!is_started_) is_asleep_ = true;  // The next garbage tries again.
  }
}

std::chrono::milliseconds DiskCompactor::run_once() noexcept {
  if (!take_turn(this)) return check_interval;
  compaction_is_cancelled = false;
  const std::size_t garbage = garbage_;
  const std::size_t added = garbage - std::exchange(garbage_at_last_check_, garbage);
  const std::size_t size = database_size_();
  const bool is_due = garbage >= least_garbage && garbage >= size / 3 && !is_stopping_;
  // While garbage pours in, RocksDB is compacting anyway, or the removals have not finished yet.
  const bool has_compacted = is_due && added <= size / 64 && compact_(compaction_is_cancelled);
  compaction_turn = nullptr;
  if (has_compacted) {
    garbage_ -= garbage;
    garbage_at_last_check_ = 0;
  }
  if (is_due || added != 0) return check_interval;
  is_asleep_ = true;
  return garbage_ == garbage ? std::chrono::hours(1) : check_interval;
}

void DiskCompactor::interrupt() const noexcept {
  if (compaction_turn == this) compaction_is_cancelled = true;
}

void DiskCompactor::stop() noexcept {
  const Lock lock(starting_);
  is_stopping_ = true;
  interrupt();
  thread_.stop();
}

void DiskCompactor::stop_all() noexcept {
  while (!take_turn(&compaction_turn)) {
    compaction_is_cancelled = true;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

}  // namespace headroom::detail
