#include <headroom/region.hpp>

#include "base/src/flatten.hpp"
#include "regions/src/core/cache_core.hpp"
#include "regions/src/core/region_core.hpp"
#include "regions/src/read/fast_read.hpp"

namespace headroom {

using detail::guarded;
using Needs = detail::Precondition::Kind;

HEADROOM_FLATTEN Result<> Region::put(std::string_view key, std::string_view value, PutOptions options) const noexcept {
  return core_->call([&] { return core_->put(key, value, {}, options); });
}

Result<> Region::create(std::string_view key, std::string_view value, PutOptions options) const noexcept {
  return core_->call([&] { return core_->put(key, value, {.kind = Needs::key_absent}, options); });
}

Result<> Region::replace(std::string_view key, std::string_view value) const noexcept {
  return replace_any(key, value, {});
}

Result<> Region::replace_any(std::string_view key, std::string_view value, PutOptions options) const noexcept {
  return core_->call([&] { return core_->put(key, value, {.kind = Needs::has_value}, options); });
}

Result<> Region::replace(std::string_view key, std::string_view expected, std::string_view value) const noexcept {
  return replace(key, expected, value, {});
}

Result<> Region::replace(std::string_view key, std::string_view expected, std::string_view value,
                         PutOptions options) const noexcept {
  return core_->call([&] { return core_->replace(key, expected, value, options); });
}

Result<> Region::put_all(std::span<const KeyValue> entries) const noexcept {
  if (core_->map().is_closed()) return missing();
  const detail::Traits traits = core_->map().deadlines().traits_for();
  for (const auto& [key, value] : entries) {
    if (Result<> fits = core_->writer().path().admission.check_sizes(key, value, traits); !fits) return fits;
  }
  for (const auto& [key, value] : entries) {
    if (Result<> stored = put(key, value); !stored) return stored;
  }
  return {};
}

Result<> Region::compute(std::string_view key, Update update, PutOptions options) const noexcept {
  return core_->call([&] { return core_->compute(key, update, options); });
}

Result<> Region::commit(std::span<const Operation> batch) const noexcept {
  if (core_->map().is_closed()) return missing();
  return core_->call([&] {
    return core_->writer().steps_for(batch).and_then(
        [&](std::vector<detail::Step>&& steps) { return core_->commit(steps); });
  });
}

HEADROOM_FLATTEN detail::Pinned Region::pin(std::string_view key, detail::HazardPair*& hazards) const noexcept {
  return detail::pin(core_->map(), key, hazards);
}

HEADROOM_FLATTEN Result<> Region::missing() const noexcept { return core_->map().missing(); }

Result<> Region::read_by_slow_path(std::string_view key,
                                   detail::FunctionRef<void(std::string_view)> visitor) const noexcept {
  if (core_->is_inherited()) return detail::inherited();
  return core_->reader().read(key, visitor);
}

HEADROOM_FLATTEN Result<Value> Region::get(std::string_view key) const noexcept {
  detail::EntryMap& map = core_->map();
  detail::HazardPair* hazards = nullptr;
  const detail::Pinned pinned = detail::pin(map, key, hazards);
  if (pinned.data == nullptr) [[unlikely]] {
    if (core_->is_inherited()) return detail::inherited();
    return pinned.is_miss() ? map.missing() : core_->reader().get(key, {});
  }
  Value value = map.store().hold(detail::HazardGuard::announced<detail::Entry>(*hazards), {pinned.data, pinned.size});
  hazards->clear();
  return value;
}

Result<Value> Region::get(std::string_view key, GetOptions options) const noexcept {
  if (core_->is_inherited()) return detail::inherited();
  return core_->reader().await(key, options.timeout, [&] { return core_->reader().get(key, {options.memory_only}); });
}

Result<std::vector<std::optional<Value>>> Region::get_all(std::span<const std::string_view> keys,
                                                          SearchOptions options) const noexcept {
  return core_->call([&] { return core_->reader().get_all(keys, options); });
}

bool Region::contains(std::string_view key) const noexcept {
  if (core_->is_inherited()) return false;
  core_->expiry().note_access(detail::Access::look);
  return core_->map().contains(key);
}

Result<std::vector<std::pair<std::string, Value>>> Region::scan(Filter filter, std::size_t limit,
                                                                SearchOptions options) const noexcept {
  return core_->call([&] { return core_->reader().scan(filter, limit, options); });
}

Result<> Region::for_each(Filter visit, SearchOptions options) const noexcept {
  return core_->call([&] { return core_->reader().for_each(visit, options); });
}

Result<> Region::remove(std::string_view key) const noexcept {
  return core_->call([&] { return core_->remove(key, {}); });
}

Result<Value> Region::take(std::string_view key, TakeOptions options) const noexcept {
  if (core_->is_inherited()) return detail::inherited();
  return core_->reader().await(key, options.timeout, [&] {
    Value taken;
    const ClearOptions reach{.memory_only = options.memory_only, .evict_only = options.evict_only};
    const Result<> removed = core_->call([&] { return core_->remove(key, {.kind = Needs::has_value}, &taken, reach); });
    return removed.map([&] { return std::move(taken); });
  });
}

Result<> Region::invalidate(std::string_view key) const noexcept {
  return core_->call([&] { return core_->invalidate(key); });
}

Result<> Region::clear(ClearOptions options) const noexcept {
  return core_->call([&] { return core_->clear(options); });
}

Result<Subscription> Region::subscribe(std::function<void(const EntryEvent&)> listener) const noexcept {
  if (core_->is_inherited()) return detail::inherited();
  return guarded([&] {
    return core_->subscribe(std::move(listener)).map([](std::shared_ptr<detail::Cancellable> added) {
      Subscription subscription;
      subscription.subscriber_ = std::move(added);
      return subscription;
    });
  });
}

Result<> Region::set_eviction_limit(std::size_t limit) const noexcept {
  if (core_->is_inherited()) return detail::inherited();
  return core_->evictor().set_limit(limit).map([&] { core_->cache().resources.update_levels(); });
}

std::size_t Region::eviction_limit() const noexcept { return core_->map().limit().limit(); }
std::size_t Region::size() const noexcept { return core_->map().is_closed() ? 0 : core_->map().counters().entries(); }
const std::string& Region::name() const noexcept { return core_->name(); }
const RegionOptions& Region::options() const noexcept { return core_->options(); }

Result<std::vector<HitRatioPoint>> Region::hit_ratio_curve() const noexcept {
  return core_->call([&]() -> Result<std::vector<HitRatioPoint>> {
    if (core_->map().is_closed()) return core_->map().missing();
    if (!options().estimate_hit_ratios)
      return detail::fail(Errc::invalid_argument, "the region was created without estimate_hit_ratios");
    return core_->hit_ratio_curve();
  });
}

RegionStats Region::stats() const noexcept {
  if (!core_->is_inherited()) core_->expiry().finish_invalidation();
  return core_->stats();
}

}  // namespace headroom
