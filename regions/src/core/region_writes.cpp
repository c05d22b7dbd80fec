#include <algorithm>

#include "regions/src/core/region_core.hpp"

namespace headroom::detail {

Result<> RegionCore::put(std::string_view key, std::string_view value, const Precondition& precondition,
                         PutOptions options) noexcept {
  expiry_.note_access(Access::write);
  if (map_.is_closed()) return map_.missing();
  Step step{key, map_.index().hash(key), Step::Action::put, value, options, precondition};
  // Before the clock is read: that waits for earlier loads, but not for prefetches.
  map_.index().prefetch_for_write(step.hash);
  const Result<Traits> traits = writer_.check_put(step);
  if (!traits) return Failure(traits.error());
  if (backing_) [[unlikely]] {
    Step backed = step;  // A copy, so that the compiler can keep the original in registers.
    return backing_->writer().write({&backed, 1});
  }
  return writer_.put(step, *traits);
}

Result<> RegionCore::commit(std::span<Step> steps) {
  const bool writes = std::ranges::any_of(steps, [](const Step& step) { return step.action != Step::Action::none; });
  expiry_.note_access(writes ? Access::write : Access::read);
  if (map_.is_closed()) return map_.missing();
  if (Result<> fits = writer_.check_batch(steps); !fits || steps.empty()) return fits;
  return backing_ ? backing_->writer().write(steps) : writer_.commit(steps);
}

Result<> RegionCore::check_evict_only() const noexcept {
  if (map_.evicts() || can_load()) return {};
  return fail(Errc::invalid_argument, "evict_only would lose data: the region has neither eviction nor a data source");
}

Result<> RegionCore::remove(std::string_view key, const Precondition& precondition, Value* taken,
                            ClearOptions options) noexcept {
  expiry_.note_access(Access::write);
  if (Result<> allowed = options.evict_only ? check_evict_only() : Result<>(); !allowed) return allowed;
  if (!backing_)
    return writer_.drop(key, options.evict_only ? Cause::evict : Cause::remove, false, precondition, taken);
  if (options.evict_only) return backing_->remover().evict_key(key, taken);
  Step step{.key = key, .hash = map_.index().hash(key), .action = Step::Action::remove, .precondition = precondition};
  return backing_->writer().write({&step, 1},
                                  {.memory_only = options.memory_only, .must_remove = true, .taken = taken});
}

Result<> RegionCore::invalidate(std::string_view key) noexcept {
  expiry_.note_access(Access::write);
  return backing_ ? backing_->writer().invalidate(key) : writer_.drop(key, Cause::invalidate, true);
}

Result<> RegionCore::clear(ClearOptions options) {
  expiry_.note_access(Access::write);
  if (map_.is_closed()) return map_.missing();
  if (options.evict_only) {
    if (Result<> allowed = check_evict_only(); !allowed) return allowed;
    return map_.for_each([&](const Entry& entry) -> Result<bool> {
      const Result<> evicted = remove(entry.key(), {}, nullptr, options);
      map_.listeners()->deliver_callers_events();
      if (!evicted && evicted.error().code() != Errc::not_found) return Failure(evicted.error());
      return true;
    });
  }
  if (backing_) return options.memory_only ? backing_->writer().remove_keys_in_memory() : backing_->writer().clear();
  writer_.clear(Delivery::by_caller);
  return {};
}

Result<> RegionCore::replace(std::string_view key, std::string_view expected, std::string_view value,
                             PutOptions options) noexcept {
  if (backing_) backing_->forget_absence(key);
  for (;;) {
    const Result<Value> current = reader_.look_at(key);
    if (!current) return Failure(current.error());
    if (current->view() != expected) return fail(Errc::conflict, "the key's value is not the expected one");
    Result<> written = put(key, value, {.kind = Precondition::Kind::value_is, .expected = current->view()}, options);
    // After a conflict it looks again, since the answer is `not_found` if the value has gone.
    if (written || written.error().code() != Errc::conflict) return written;
  }
}

Result<> RegionCore::compute(std::string_view key, Region::Update update, PutOptions options) {
  // A source that only loads may give a new answer each time. If no answer can be stored, every attempt conflicts.
  constexpr int max_unstored_loads = 64;
  for (int unstored_loads = 0;;) {
    const Result<Value> current = reader_.look_at(key);
    if (!current && current.error().code() != Errc::not_found) return Failure(current.error());
    const Precondition unchanged = current ? Precondition{Precondition::Kind::value_is, current->view()}
                                           : Precondition{Precondition::Kind::no_value};
    const std::optional<std::string> next = update(current ? std::optional(current->view()) : std::nullopt);
    Result<> done = next ? put(key, *next, unchanged, options) : remove(key, unchanged);
    if (done || done.error().code() == Errc::not_found) return {};
    if (done.error().code() != Errc::conflict) return done;
    if (can_load() && !backing_->source().writes() && !map_.contains(key) && ++unstored_loads == max_unstored_loads) {
      return fail(Errc::low_memory,
                  "there is no room to keep the loaded value, and the loader's answer keeps changing");
    }
  }
}

}  // namespace headroom::detail
