#include "regions/src/core/internal_region.hpp"

#include <algorithm>

#include "regions/src/core/region_core.hpp"
#include "regions/src/core/validation.hpp"

namespace headroom::detail {
namespace {

Step step_for(const Revision& revision, const Index& index) noexcept {
  Step step{.key = revision.key, .hash = index.hash(revision.key), .value = revision.value};
  step.expires_at = revision.expires_at;
  if (revision.action == Revision::Action::put) step.action = Step::Action::put;
  if (revision.action == Revision::Action::remove) step.action = Step::Action::remove;
  if (revision.expects == Revision::Expects::no_value) step.precondition = {Precondition::Kind::no_value};
  if (revision.expects == Revision::Expects::seen) {
    step.precondition = {Precondition::Kind::value_is, revision.seen->view(),
                         revision.seen->expires_at().value_or(never)};
  }
  return step;
}

}  // namespace

RegionCore& InternalRegion::core() const noexcept { return RegionCore::of(*this); }
std::size_t InternalRegion::number() const noexcept { return core().map().id(); }
const DeadlineClock& InternalRegion::clock() const noexcept { return core().map().deadlines().clock(); }
bool InternalRegion::is_closed() const noexcept { return core().is_inherited() || core().map().is_closed(); }
bool InternalRegion::is_backed() const noexcept { return core().map().is_backed(); }
bool InternalRegion::can_load() const noexcept { return core().can_load(); }
std::uint64_t InternalRegion::lost_events() const noexcept { return core().map().listeners()->lost_events(); }
Result<Value> InternalRegion::look_at(std::string_view key) const noexcept { return core().reader().look_at(key); }
Value InternalRegion::look_in_memory(std::string_view key) const noexcept { return core().map().peek(key); }
std::size_t InternalRegion::timed_entries() const noexcept {
  return core().map().counters().total(Counter::timed_entries);
}
std::uint64_t InternalRegion::cursor_limit() const noexcept { return core().map().index().end(); }

std::size_t InternalRegion::entry_size(std::string_view key, std::string_view value,
                                       TimePoint expires_at) const noexcept {
  Traits traits = core().map().deadlines().traits_for({});
  traits.expires_at = expires_at;
  return Entry::size_for(key, value, traits);
}

Result<std::uint64_t> InternalRegion::walk_keys(std::uint64_t cursor, std::size_t count,
                                                FunctionRef<void(std::string_view)> visit) const {
  return core().reader().walk_keys(cursor, count, visit);
}

Result<> InternalRegion::revise(std::span<const Revision> revisions) const noexcept {
  return core().call([&] {
    std::vector<Step> steps;
    steps.reserve(revisions.size());
    for (const Revision& revision : revisions) steps.push_back(step_for(revision, core().map().index()));
    std::ranges::sort(steps, {}, [](const Step& step) { return std::pair(step.hash, step.key); });
    return core().commit(steps);
  });
}

Result<> InternalRegion::store_copy(std::string_view key, std::string_view value, TimePoint expires_at) const noexcept {
  Step step{key, core().map().index().hash(key), Step::Action::put, value};
  step.expires_at = expires_at;
  Writer& writer = core().writer();
  return core().call([&] {
    return writer.check_put(step).and_then(
        [&](const Traits& traits) { return writer.put(step, traits, Origin::source); });
  });
}

Result<Value> InternalRegion::unstored_value(std::string_view bytes, TimePoint expires_at) const noexcept {
  return core().map().store().detached("", bytes, {.expires_at = expires_at});
}

EntryExpiry InternalRegion::entry_expiry() const noexcept {
  const EntryDeadlines& deadlines = core().map().deadlines();
  return {deadlines.time_to_live(), deadlines.idle_time()};
}

Result<> InternalRegion::set_entry_expiry(const EntryExpiry& expiry) const noexcept {
  return guarded([&] {
    return validate_expiry({.entry_time_to_live = expiry.time_to_live, .entry_idle_time = expiry.idle_time})
        .and_then([&] { return is_closed() ? core().map().missing() : core().expiry().prepare(true); })
        .map([&] { core().map().deadlines().set_times(expiry.time_to_live, expiry.idle_time); });
  });
}

Result<> InternalRegion::record_options(const RegionOptions& changed) const noexcept {
  return options().persistent ? core().backing()->disk().record_options(changed) : Result<>();
}

}  // namespace headroom::detail
