// A region of this process as a master.
#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include <headroom/master.hpp>

#include "base/src/errors.hpp"
#include "base/src/threads/mutex.hpp"
#include "regions/src/core/internal_region.hpp"

namespace headroom {
namespace detail {
namespace {

Failure master_is_closed() noexcept {
  return fail(Errc::disconnected, "the master's region was destroyed, or its cache is closed");
}

/// A region's error, as a master's.
Failure from_region(const Error& error) noexcept {
  if (error.code() == Errc::closed) return master_is_closed();
  if (error.code() == Errc::out_of_off_heap_memory) return fail_with_text(Errc::low_memory, error.message());
  return Failure(error);
}

/// The changes that a feed has yet to report. The listener shares it, since that may still run after the feed has gone.
class Unreported {
 public:
  void add(const EntryEvent& event) noexcept {
    const Lock lock(mutex_);
    key_bytes_ += sizeof(std::string) + event.key.size();
    everything_ = everything_ || event.kind == EntryEvent::Kind::clear || key_bytes_ > max_key_bytes ||
                  !guarded([&]() HEADROOM_UNCHECKED_LOCKING { return keys_.emplace_back(event.key), Result<>(); });
    if (everything_) keys_.clear();
    added_.notify_all();
  }

  void report(std::chrono::milliseconds timeout, Master::Changes& changed) {
    std::vector<std::string> keys;
    bool everything = false;
    {
      const Lock lock(mutex_);
      if (keys_.empty() && !everything_) added_.wait_for(mutex_, timeout);
      keys.swap(keys_);
      key_bytes_ = 0;
      everything = std::exchange(everything_, false);
    }
    if (everything) changed.all_keys();
    for (const std::string& key : keys) changed.key(key);
  }

 private:
  static constexpr std::size_t max_key_bytes = 16_MiB;

  Mutex mutex_;
  Condition added_;
  std::vector<std::string> keys_ HEADROOM_GUARDED_BY(mutex_);
  std::size_t key_bytes_ HEADROOM_GUARDED_BY(mutex_) = 0;
  bool everything_ HEADROOM_GUARDED_BY(mutex_) = false;
};

class RegionFeed final : public Master::Feed {
 public:
  explicit RegionFeed(const Region& region) : region_(region), lost_events_(region_.lost_events()) {}

  Result<> listen() {
    const auto listener = [unreported = unreported_, reloads = region_.can_load()](const EntryEvent& event) {
      if (is_change(event, reloads)) unreported->add(event);
    };
    return region_.subscribe(listener).map([&](Subscription subscription) { subscription_ = std::move(subscription); });
  }

  Result<> poll(std::chrono::milliseconds timeout, Master::Changes& changed) override {
    unreported_->report(timeout, changed);
    if (region_.is_closed()) return master_is_closed();
    const std::uint64_t lost = region_.lost_events();
    if (std::exchange(lost_events_, lost) != lost) changed.all_keys();
    return {};
  }

 private:
  const InternalRegion region_;
  std::uint64_t lost_events_;
  const std::shared_ptr<Unreported> unreported_ = std::make_shared<Unreported>();
  Subscription subscription_;
};

class RegionMaster final : public Master {
 public:
  explicit RegionMaster(const Region& region) noexcept : region_(region) {}

  Result<> read(std::span<const std::string_view> keys, OnFound found) override {
    const Result<std::vector<std::optional<Value>>> values = region_.get_all(keys);
    if (!values) return from_region(values.error());
    const TimePoint now = region_.clock().now();
    for (std::size_t i = 0; i < keys.size(); ++i) {
      const std::optional<Value>& value = (*values)[i];
      if (!value) continue;
      const std::optional<TimePoint> end = value->expires_at();
      found({i, value->view(),
             end ? std::optional(std::chrono::floor<std::chrono::milliseconds>(*end - now)) : std::nullopt});
    }
    return {};
  }

  Result<> commit(std::span<const Operation> batch) override {
    const bool is_put = batch.size() == 1 && batch[0].kind == Operation::Kind::put;
    const Result<> done = is_put ? region_.put(batch[0].key, batch[0].value, batch[0].options) : region_.commit(batch);
    return done ? Result<>() : from_region(done.error());
  }

  Result<std::string> take(std::string_view key) override {
    const Result<Value> taken = region_.take(key);
    if (!taken) return from_region(taken.error());
    return std::string(taken->view());
  }

  Result<std::unique_ptr<Feed>> follow(const FeedOptions& options) override {
    if (region_.is_closed()) return master_is_closed();
    auto feed = std::make_unique<RegionFeed>(region_);
    if (Result<> heard = options.changes ? feed->listen() : Result<>(); !heard) return from_region(heard.error());
    return feed;
  }

 private:
  const InternalRegion region_;
};

}  // namespace
}  // namespace detail

Result<std::shared_ptr<Master>> region_master(const Region& region) noexcept {
  return detail::guarded(
      [&]() -> Result<std::shared_ptr<Master>> { return std::make_shared<detail::RegionMaster>(region); });
}

}  // namespace headroom
