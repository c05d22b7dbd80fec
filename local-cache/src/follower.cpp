#include "local-cache/src/follower.hpp"

#include <algorithm>

#include "base/src/errors.hpp"
#include "base/src/random.hpp"
#include "base/src/threads/thread.hpp"

namespace headroom::detail {
namespace {

using std::chrono::milliseconds;

constexpr milliseconds longest_poll{50};
constexpr milliseconds first_backoff{10};
constexpr milliseconds longest_backoff{1000};

}  // namespace

Result<> Follower::start(Result<std::unique_ptr<Master::Feed>> feed) {
  if (feed) feed_ = std::move(*feed);
  if (!feed) note_loss(feed.error());
  return grace_timer_.start("headroom-grace", longest_poll, [this] { return end_grace_if_due(); })
      .and_then([&] { return start_thread("headroom-follow", [this] { run(); }); })
      .map([&](std::thread thread) { thread_ = std::move(thread); });
}

void Follower::stop() noexcept {
  {
    const Lock lock(mutex_);
    stopping_ = true;
  }
  stop_requested_.notify_all();
  finish_thread(thread_);
  grace_timer_.stop();
  feed_.reset();
}

void Follower::run() noexcept {
  Random random(static_cast<std::uint64_t>(steady_now().time_since_epoch().count()));
  for (milliseconds backoff = first_backoff;; backoff = std::min(2 * backoff, longest_backoff)) {
    if (feed_) {
      const TimePoint connected_at = steady_now();
      const Result<> followed = follow_feed();
      feed_.reset();
      if (followed) return;
      note_loss(followed.error());
      // A master that drops each connection at once is backed off from too.
      if (steady_now() - connected_at > longest_backoff) backoff = first_backoff;
    }
    // At random, so that a fleet does not come back in step.
    if (!rest(backoff / 2 + backoff / 2 * static_cast<int>(random() % 101) / 100)) return;
    auto feed = guarded([&] { return master_.follow({.changes = options_.update_mode != UpdateMode::none}); });
    if (feed) feed_ = std::move(*feed);
    if (feed_) note_return();
    if (!feed) note_loss(feed.error());
  }
}

Result<> Follower::follow_feed() noexcept {
  const DeadlineClock& clock = region_.clock();
  while (rest({})) {
    const auto until_due = batch_.empty() ? longest_poll : std::chrono::ceil<milliseconds>(batch_due_ - clock.now());
    Result<> polled = guarded([&] { return feed_->poll(std::clamp(until_due, {}, longest_poll), *this); });
    if (!polled) {
      own_batch_.clear();
      apply_batch(UpdateMode::pull);
      return polled;
    }
    if (clock.has_passed(batch_due_)) apply_batch(options_.update_mode);
  }
  return {};
}

void Follower::all_keys() {
  batch_.clear();
  own_batch_.clear();
  batch_due_ = never;
  copies_.drop_all();
  ++counters_.flushes;
  ++counters_.changes;
  waiters_.wake_all();
}

void Follower::keys_where(Master::KeyFilter filter) {
  counters_.invalidations += copies_.drop_where(filter);
  ++counters_.changes;
  waiters_.wake_all();
}

void Follower::key(std::string_view key) {
  const bool has_copy = copies_.note_change(key);
  ++counters_.changes;
  waiters_.wake(key);
  const bool is_own = own_change_of(key).exchange(false);
  if (!has_copy) return;
  if (is_own) own_batch_.emplace_back(key);
  if (batch_.empty()) batch_due_ = region_.clock().now() + options_.batch_timeout;
  batch_.emplace_back(key);
  if (batch_.size() >= options_.batch_size) apply_batch(options_.update_mode);
}

void Follower::apply_batch(UpdateMode mode) noexcept {
  if (batch_.empty()) return;
  std::ranges::sort(batch_);
  batch_.erase(std::ranges::unique(batch_).begin(), batch_.end());
  if (mode == UpdateMode::push) {
    copies_.refresh(batch_);
  } else {
    std::ranges::sort(own_batch_);
    own_batch_.erase(std::ranges::unique(own_batch_).begin(), own_batch_.end());
    for (const std::string& key : batch_) {
      if (!std::ranges::binary_search(own_batch_, key) && copies_.drop(key)) ++counters_.invalidations;
    }
    copies_.refresh(own_batch_);
  }
  own_batch_.clear();
  ++counters_.batches;
  batch_.clear();
  batch_due_ = never;
}

void Follower::note_loss(const Error& cause) noexcept {
  {
    const Lock lock(mutex_);
    cause_ = cause;
    if (counters_.state != LocalCacheState::connected) return;
    grace_ends_ = region_.clock().now() + options_.max_disconnection_duration;
    counters_.state = LocalCacheState::reconnecting;
    ++counters_.disconnections;
    log_state(LogLevel::warning, "has lost its master", &cause);
  }
  end_grace_if_due();
  grace_timer_.wake();
}

void Follower::note_return() noexcept {
  const Lock lock(mutex_);
  copies_.drop_all();
  grace_ends_ = never;
  counters_.state = LocalCacheState::connected;
  log_state(LogLevel::info, "is connected again, and starts empty", nullptr);
  waiters_.wake_all();
}

milliseconds Follower::end_grace_if_due() noexcept {
  const Lock lock(mutex_);
  if (grace_ends_ == never) return std::chrono::hours(1);
  if (!region_.clock().has_passed(grace_ends_)) return longest_poll;
  grace_ends_ = never;
  copies_.drop_all();  // First, since a hit does not look at the state. Nothing is stored while it reconnects.
  counters_.state = LocalCacheState::disconnected;
  log_state(LogLevel::error, "is past max_disconnection_duration, and serves nothing", &*cause_);
  waiters_.wake_all();
  return longest_poll;
}

Result<> Follower::check_connection() noexcept {
  if (counters_.state != LocalCacheState::disconnected) return {};
  return guarded([&]() -> Result<> {
    const Lock lock(mutex_);
    return fail_with_text(Errc::disconnected,
                          "the local cache \"" + region_.name() +
                              "\" has had no master for max_disconnection_duration: " + cause_->message());
  });
}

bool Follower::rest(milliseconds time) noexcept {
  const Lock lock(mutex_);
  if (!stopping_ && time.count() != 0) stop_requested_.wait_for(mutex_, time);
  return !stopping_ && !region_.is_closed();
}

void Follower::log_state(LogLevel level, std::string_view what, const Error* cause) const noexcept {
  static_cast<void>(guarded([&] {
    const std::string why = cause != nullptr ? ": " + cause->message() : "";
    return cache_.log(level, "the local cache \"" + region_.name() + "\" " + std::string(what) + why), Result<>();
  }));
}

}  // namespace headroom::detail
