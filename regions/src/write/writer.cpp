#include "regions/src/write/writer.hpp"

#include <algorithm>
#include <tuple>

namespace headroom::detail {
namespace {

/// Merges one more operation on the step's key into it. False if two expectations contradict each other.
bool add_to(Step& step, const Operation& operation) noexcept {
  using Needs = Precondition::Kind;
  if (operation.kind == Operation::Kind::put || operation.kind == Operation::Kind::remove) {
    step.action = operation.kind == Operation::Kind::put ? Step::Action::put : Step::Action::remove;
    step.value = operation.value;
    step.options = operation.options;
    return true;
  }
  const Precondition before = step.precondition;
  step.precondition = operation.kind == Operation::Kind::expect ? Precondition{Needs::value_is, operation.value}
                                                                : Precondition{Needs::no_value};
  return before.kind == Needs::none ||
         (before.kind == step.precondition.kind && before.expected == step.precondition.expected);
}

}  // namespace

Traits Writer::traits_of(const Step& step) const noexcept {
  Traits traits = path_.map.deadlines().traits_for(step.options.lifetime);
  if (step.expires_at != never) traits.expires_at = step.expires_at;
  // The deadline to keep is known only once the segment is locked, so the entry needs room for one.
  if (step.options.keep_deadline && !path_.map.is_backed()) traits.expires_at = std::min(traits.expires_at, undecided);
  return traits;
}

Result<Traits> Writer::check_put(const Step& step) noexcept {
  if (step.options.lifetime.count() < 0 || step.options.lifetime > longest_duration) {
    return fail(Errc::invalid_argument, "the lifetime must be from 0 to 100 years");
  }
  if (Result<> started = path_.expiry.prepare(step.options.lifetime.count() != 0 || step.expires_at != never);
      !started) {
    return Failure(started.error());
  }
  const Traits traits = traits_of(step);
  if (Result<> fits = admission_.check_sizes(step.key, step.value, traits); !fits) return Failure(fits.error());
  return traits;
}

Result<> Writer::check_batch(std::span<const Step> steps) noexcept {
  EntryMap& map = path_.map;
  const SizeLimit& limit = map.limit();
  std::size_t weight = 0;
  PerResource<std::size_t> bytes;
  for (const Step& step : steps) {
    if (step.action == Step::Action::none && !map.is_backed()) weight += limit.weight(entry_of(map.peek(step.key)));
    if (step.action != Step::Action::put) continue;
    const Result<Traits> traits = check_put(step);
    if (!traits) return Failure(traits.error());
    const std::size_t size = Entry::size_for(step.key, step.value, *traits);
    weight += limit.weight_of_size(size);
    bytes[map.memory_for(step.value)] += size;
  }
  if (limit.applies() && weight > limit.limit()) {
    return fail(Errc::too_large, "the batch needs {}, more than the region's whole limit of {}", weight, limit.limit());
  }
  bytes[Resource::memory] = bytes[Resource::heap] + bytes[Resource::off_heap];
  for (const Resource resource : {Resource::heap, Resource::off_heap, Resource::memory}) {
    if (Result<> fits = admission_.check_batch_size(resource, bytes[resource]); !fits) return fits;
  }
  return {};
}

Result<std::vector<Step>> Writer::steps_for(std::span<const Operation> batch) {
  if (batch.size() > max_batch_size) {
    return fail(Errc::too_large, "the batch has {} operations, and the limit is {}", batch.size(), max_batch_size);
  }
  std::vector<std::tuple<Hash, std::string_view, const Operation*>> sorted;
  sorted.reserve(batch.size());
  for (const Operation& operation : batch) {
    sorted.emplace_back(path_.map.index().hash(operation.key), operation.key, &operation);
  }
  std::ranges::sort(sorted);

  std::vector<Step> steps;
  steps.reserve(batch.size());
  for (const auto& [hash, key, operation] : sorted) {
    if (steps.empty() || steps.back().key != key) steps.push_back({key, hash});
    if (!add_to(steps.back(), *operation)) return fail(Errc::conflict, "the batch expects two things of one key");
  }
  return steps;
}

Result<> Writer::put(Step& step, const Traits& traits, Origin admit_as) noexcept {
  if (step.precondition.kind != Precondition::Kind::none) {
    if (Result<> holds = path_.map.precheck(step.key, step.precondition); !holds) return holds;
  }
  {
    PendingWrite write(path_, {&step, 1});
    if (Result<> made = write.make_entries(admit_as, [&](const Step&) { return traits; }); !made) return made;
    if (Result<> linked = write.link(); !linked) return count_if_refused(linked);
  }
  // The room may have been reserved just before the limit was lowered.
  if (path_.map.limit().applies()) path_.evictor.keep_to_limit();
  return {};
}

Result<> Writer::commit(std::span<Step> steps) {
  PendingWrite write(path_, steps);
  std::vector<Value> spared;  // Held, so that the batch does not evict its own keys.
  for (const Step& step : steps) {
    if (Result<> holds = path_.map.precheck(step.key, step.precondition); !holds) return holds;
    if (path_.map.evicts()) spared.push_back(path_.map.hold(step.key));
  }
  if (Result<> made = write.make_entries(Origin::caller, [&](const Step& step) { return traits_of(step); }); !made) {
    return made;
  }
  write.reserve_room();  // If every victim is held, the batch is linked first and the eviction follows.
  return count_if_refused(write.link()).map([&] { path_.evictor.keep_to_limit(); });
}

Result<> Writer::count_if_refused(Result<> linked) const noexcept {
  if (!linked && linked.error().code() == Errc::low_memory) path_.map.counters().add(Counter::refusals);
  return linked;
}

Result<> Writer::drop(std::string_view key, Cause cause, bool keep_key, const Precondition& precondition,
                      Value* taken) noexcept {
  return path_.map.drop(key, cause, keep_key, precondition).map([&](Entry* old) {
    if (old == nullptr) return;
    if (taken != nullptr) *taken = path_.map.store().hold(*old);
    const std::size_t size = old->size();
    path_.map.store().retire(*old);
    admission_.note_freed(size);
  });
}

void Writer::clear(std::optional<Delivery> delivery) noexcept {
  path_.map.clear(delivery);
  resources_.update_levels();
}

}  // namespace headroom::detail
