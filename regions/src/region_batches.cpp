// Atomic batches: from a list of operations to the steps that Staged applies.
#include <algorithm>
#include <tuple>

#include "regions/src/backing.hpp"
#include "regions/src/cache_core.hpp"
#include "regions/src/region_core.hpp"

namespace headroom::detail {
namespace {

/// Folds one more operation on the step's key into it. False if two expectations contradict each other.
bool add_to(Step& step, const Operation& operation) noexcept {
  using Needs = Precondition::Kind;
  if (operation.kind == Operation::Kind::put || operation.kind == Operation::Kind::remove) {
    step.action = operation.kind == Operation::Kind::put ? Step::Action::put : Step::Action::remove;
    step.value = operation.value;
    step.lifetime = operation.options.lifetime;
    return true;
  }
  const Precondition before = step.precondition;
  step.precondition = operation.kind == Operation::Kind::expect ? Precondition{Needs::value_is, operation.value}
                                                                : Precondition{Needs::no_value};
  return before.kind == Needs::none ||
         (before.kind == step.precondition.kind && before.expected == step.precondition.expected);
}

Result<std::vector<Step>> steps_for(std::span<const Operation> batch, const Index& index) {
  std::vector<std::tuple<Hash, std::string_view, const Operation*>> sorted;
  sorted.reserve(batch.size());
  for (const Operation& operation : batch) sorted.emplace_back(index.hash(operation.key), operation.key, &operation);
  std::ranges::sort(sorted);

  std::vector<Step> steps;
  steps.reserve(batch.size());
  for (const auto& [hash, key, operation] : sorted) {
    if (steps.empty() || steps.back().key != key) steps.push_back({key, hash});
    if (!add_to(steps.back(), *operation)) return fail(Errc::conflict, "the batch expects two things of one key");
  }
  return steps;
}

Failure too_long(std::size_t operations) noexcept {
  return fail(Errc::too_large, "the batch has {} operations, and the limit is {}", operations, max_batch_size);
}

}  // namespace

Result<> RegionCore::commit(std::span<const Operation> batch) {
  if (is_closed()) return missing();
  if (batch.size() > max_batch_size) return too_long(batch.size());
  return steps_for(batch, index_).and_then([&](std::vector<Step>&& steps) { return commit(steps); });
}

Result<> RegionCore::commit(std::span<Step> steps) {
  const bool writes = std::ranges::any_of(steps, [](const Step& step) { return step.action != Step::Action::none; });
  note_access(writes ? Access::write : Access::read);
  if (is_closed()) return missing();
  if (steps.size() > max_batch_size) return too_long(steps.size());
  if (Result<> fits = check_batch(steps); !fits || steps.empty()) return fits;
  if (backing_) return backing_->write(steps);

  Staged staged(*this, steps);
  std::vector<Value> spared;  // Held, so that the batch does not evict its own keys.
  for (const Step& step : steps) {
    if (Result<> holds = precheck(step.key, step.precondition); !holds) return holds;
    if (evicts()) spared.push_back(hold(step.key));
  }
  Result<> made = staged.make_entries(Origin::caller, [&](const Step& step) { return traits_of(step); });
  if (!made) return made;
  staged.make_room();  // If all that could go is held, the batch goes in first.
  return staged.link({}).map([&] { keep_to_limit(); });
}

// A batch that can never fit must evict nothing.
Result<> RegionCore::check_batch(std::span<const Step> steps) noexcept {
  std::size_t weight = 0;
  PerResource<std::size_t> bytes;
  for (const Step& step : steps) {
    if (step.action == Step::Action::none && !backing_) weight += limit_.weight(EntryStore::entry_of(peek(step.key)));
    if (step.action != Step::Action::put) continue;
    if (Result<> valid = check_lifetime({step.lifetime}); !valid) return valid;
    if (Result<> started = step.expires_at != never ? cache_->expirer.start() : Result<>(); !started) return started;
    const Traits traits = traits_of(step);
    if (Result<> fits = check_sizes(step.key, step.value, traits); !fits) return fits;
    const std::size_t size = Entry::size_for(step.key, step.value, traits);
    weight += limit_.weight_of_size(size);
    bytes[memory_for(step.value)] += size;
  }
  if (limit_.applies() && weight > limit_.limit()) {
    return fail(Errc::too_large, "the batch needs {}, more than the region's whole limit of {}", weight,
                limit_.limit());
  }
  for (const Resource memory : {Resource::heap, Resource::off_heap}) {
    if (bytes[memory] <= resources_.max(memory) / 8) continue;
    const ResourceStats stats = resources_.stats(memory);
    const std::size_t most =
        is_heap_lru() && stats.eviction_threshold != 0 ? stats.eviction_threshold : stats.max_memory;
    if (bytes[memory] > most)
      return fail(Errc::too_large, "the batch needs {B}, and at most {B} can stay", bytes[memory], most);
  }
  return {};
}

}  // namespace headroom::detail
