// Writes that go through to the data source and the disk. Everything that can refuse them comes before the source does.
#include <algorithm>
#include <thread>
#include <unordered_set>

#include "base/src/scratch.hpp"
#include "base/src/wait_graph.hpp"
#include "regions/src/backing.hpp"

namespace headroom::detail {
namespace {

// How long a write keeps asking a strategy that frees nothing. Readers may be holding its entries for a moment.
constexpr int max_refusals = 8;
constexpr std::chrono::milliseconds refusal_pause{1};

bool changes_key(const Step& step) noexcept { return step.action != Step::Action::none; }
bool outcome_is_unknown(const Error& error) noexcept {
  return error.code() == Errc::timeout || error.code() == Errc::disconnected;
}

/// Calls `use` with a span of `make(step)` for each step that changes its key. One of them needs no memory.
template <typename Make, typename Use>
Result<> with_changes(std::span<const Step> steps, Make make, Use use) {
  using Change = std::invoke_result_t<Make, const Step&>;
  if (steps.size() == 1) {
    const Change change = make(steps[0]);
    return changes_key(steps[0]) ? use(std::span(&change, 1)) : Result<>();
  }
  std::vector<Change> changes;
  for (const Step& step : steps) {
    if (changes_key(step)) changes.push_back(make(step));
  }
  return changes.empty() ? Result<>() : use(std::span<const Change>(changes));
}

}  // namespace

Result<> Backing::write(std::span<Step> steps, const Removal& removal) noexcept {
  if (StrategyHost::is_calling()) return deadlock();
  if (region_.is_closed()) return region_.missing();
  Result<> written = guarded([&] { return claim_and_write(steps, removal); });
  region_.keep_to_limit();
  return written;
}

Result<> Backing::claim_and_write(std::span<Step> steps, const Removal& removal) {
  Staged staged(region_, steps);  // First, so that what it retires is no longer held below.
  const std::shared_ptr<const DataSource> source = writes_rows_ ? this->source() : nullptr;  // For undoing, too.
  Scratch<Before> before(steps.size());
  for (std::size_t i = 0; i < steps.size(); ++i) {
    if (Result<> claimed = claims_.acquire(before[i].claim, steps[i].key); !claimed) return claimed;
  }
  for (std::size_t i = 0; i < steps.size(); ++i) {
    Result<> holds = look_before(steps[i], before[i], removal, steps.size() > 1);
    if (region_.is_closed()) return region_.missing();  // Closing may have swept the key away.
    if (!holds) return holds;
  }
  if (removal.must_remove && !before[0].in_region && !writes_rows_ && !before[0].has_value()) {
    make_loads_stale(steps);
    return region_.missing();
  }

  const auto traits_of = [&](const Step& step) {
    Traits traits = region_.traits_of(step);
    traits.on_disk = persistent_;
    return traits;
  };
  if (Result<> made = staged.make_entries(Origin::caller, traits_of); !made) return made;
  // Where eviction cannot fail, there is no reason to evict before the source has agreed.
  if (Result<> room = evicts_under_claim() ? make_room(staged, Origin::caller) : Result<>(); !room) return room;
  const auto before_of = [&](std::size_t i) -> const Before& { return before[i]; };
  if (Result<> written = write_through(source.get(), steps, before_of); !written) return written;
  if (removal.taken != nullptr) *removal.taken = before[0].value;
  if (!evicts_under_claim()) make_room(staged, Origin::caller);

  return finish_write(source.get(), staged, before_of);
}

Result<> Backing::finish_write(const DataSource* source, Staged& staged, BeforeOf before) noexcept {
  const std::span<const Step> steps = staged.steps();
  Result<> linked = link(staged, Origin::caller);
  make_loads_stale(steps);  // One that began meanwhile may have found the old value in memory.
  if (!linked) {
    // A write that the source or the disk has taken is undone only if the region could not serve it from now on.
    if (linked.error().code() == Errc::closed) return writes_rows_ || persistent_ ? Result<>() : linked;
    if (persistent_ || !writes_rows_ || !loads_rows_) {
      undo(source, steps, before, persistent_);
      return linked;
    }
    drop_copies(steps);
  }
  for (std::size_t i = 0; i < steps.size() && !persistent_; ++i) {
    if (before(i).on_disk && changes_key(steps[i])) erase_outdated_record(steps[i].key);
  }
  return {};
}

Result<> Backing::look_before(const Step& step, Before& before, const Removal& removal, bool in_batch) noexcept {
  using Needs = Precondition::Kind;
  const Needs needs = step.precondition.kind;
  settle_expiry(step.key);
  const Value held = region_.hold(step.key);
  Entry* entry = EntryStore::entry_of(held);
  before.in_region = entry != nullptr;
  before.on_disk = entry != nullptr && entry->is_on_disk();

  // A loader alone may invent a value for any key, so only a source that takes writes can say that a key is taken.
  const bool asks = needs != Needs::none && (needs != Needs::key_absent || (entry == nullptr && writes_rows_));
  const bool may_need_undoing = persistent_ && changes_key(step) && (in_batch || writes_rows_);
  const auto note_value = [&](Value value) {
    before.value = std::move(value);
    before.is_known = true;
  };
  Result<> looked;
  Precondition precondition = step.precondition;
  if (entry != nullptr && entry->has_value()) {
    note_value(held);
  } else if (entry != nullptr && entry->has_value_only_on_disk()) {
    if ((asks || may_need_undoing) && !removal.memory_only) looked = read_overflowed(*entry, false).map(note_value);
  } else if ((asks || (may_need_undoing && writes_rows_)) && loads_rows_ && !removal.memory_only) {
    const auto as_value = [&](const std::optional<std::string>& row) {
      return row ? region_.store_.detached(step.key, *row, {}) : Value();
    };
    looked = load_row(step.key).and_then(as_value).map(note_value);
    precondition.expected_expiry = Precondition::any_time;  // A row has no deadline.
  }
  if (!looked) return looked;
  return precondition.check(before.has_value() ? EntryStore::entry_of(before.value) : entry);
}

Result<> Backing::write_through(const DataSource* source, std::span<const Step> steps, BeforeOf before) {
  Result<> written = writes_rows_ ? write_source(source, steps) : Result<>();
  make_loads_stale(steps);  // One that began before this point may have read the old row.
  if (!written) {
    if (outcome_is_unknown(written.error())) drop_copies(steps);
    return written;
  }
  if (persistent_) written = guarded([&] { return write_disk(steps); });
  if (!written) undo(source, steps, before, false);
  return written;
}

Result<> Backing::write_source(const DataSource* source, std::span<const Step> steps) {
  const auto change_of = [](const Step& step) {
    return DataSource::Change{step.key, step.action == Step::Action::put ? std::optional(step.value) : std::nullopt};
  };
  return with_changes(steps, change_of, [&](std::span<const DataSource::Change> changes) {
    return ask(source, [&](const DataSource& open) { return open.write(changes); });
  });
}

Result<> Backing::write_disk(std::span<const Step> steps) {
  const auto record_for = [&](const Step& step) {
    return step.fresh != nullptr ? record_of(step.key, step.value, step.fresh->traits())
                                 : DiskRecord{step.key, DiskRecord::State::erased};
  };
  return with_changes(steps, record_for,
                      [&](std::span<const DiskRecord> records) { return checked(disk_.load()->write(records)); });
}

void Backing::undo(const DataSource* source, std::span<const Step> steps, BeforeOf before, bool disk_too) noexcept {
  const auto index_of = [&](const Step& step) { return static_cast<std::size_t>(&step - steps.data()); };
  const auto old_record = [&](const Step& step) {
    const Before& old = before(index_of(step));
    if (!old.in_region) return DiskRecord{step.key, DiskRecord::State::erased};
    const Entry* entry = EntryStore::entry_of(old.value);
    return record_of(step.key, old.value.view(),
                     old.on_disk && entry != nullptr ? entry->traits() : Traits{.invalid = true});
  };
  const auto old_row = [&](const Step& step) {
    const Before& old = before(index_of(step));
    return DataSource::Change{step.key, old.has_value() ? std::optional(old.value.view()) : std::nullopt};
  };
  const auto is_known = [&](const Step& step) { return !changes_key(step) || before(index_of(step)).is_known; };

  const auto restore_disk = [&](std::span<const DiskRecord> records) { return checked(disk_.load()->write(records)); };
  if (disk_too) guarded([&] { return with_changes(steps, old_record, restore_disk); });
  if (!writes_rows_) return;
  const auto restore_source = [&](std::span<const DataSource::Change> changes) {
    return ask(source, [&](const DataSource& open) { return open.write(changes); });
  };
  if (!std::ranges::all_of(steps, is_known) || !guarded([&] { return with_changes(steps, old_row, restore_source); })) {
    drop_copies(steps);
  }
  make_loads_stale(steps);
}

void Backing::drop_copies(std::span<const Step> steps) noexcept {
  for (const Step& step : steps) {
    if (changes_key(step)) retire(drop_claimed(step.key, Cause::doubt, false).value_or(nullptr));
  }
}

void Backing::erase_outdated_record(std::string_view key) noexcept {
  // The new value may have overflowed already.
  const Value held = region_.hold(key);
  if (const Entry* entry = EntryStore::entry_of(held); entry != nullptr && entry->is_on_disk()) return;
  const DiskRecord erased{key, DiskRecord::State::erased};
  checked(disk_.load()->write({&erased, 1}));  // Nothing refers to the record, so a failure only wastes space.
}

void Backing::make_loads_stale(std::span<const Step> steps) noexcept {
  ++writes_;
  for (const Step& step : steps) {
    if (changes_key(step) && loads_rows_) loads_.make_stale(step.key);
  }
}

void Backing::make_loads_stale() noexcept {
  ++writes_;
  loads_.make_all_stale();
}

Result<> Backing::make_room(Staged& staged, Origin origin) noexcept {
  for (int refusals = 1;; ++refusals) {
    const std::uint64_t busy_before = busy_victims_;
    if (staged.make_room()) {
      if (overshoots_ != 0) overshoots_ = 0;
      return {};
    }
    if (const Lock lock(mutex_); disk_is_failing_ && disk_error_) return Failure(*disk_error_);
    // The victims are being written. Their writers may be slow, or waiting for this one, so it goes ahead of the limit
    // and the last of them evicts. A strategy that insists on such a victim gets one such write for each claim.
    if (!strategy_ || (busy_victims_ != busy_before && overshoots_++ < claims_.size())) return {};
    // A reader has its value already, and does not wait for the sake of storing it.
    if (origin != Origin::caller || refusals == max_refusals) break;
    std::this_thread::sleep_for(refusal_pause);
  }
  if (origin == Origin::caller) region_.counters_.add(Counter::refusals);
  return fail(Errc::low_memory,
              "the region is at its limit of {}, and nothing could be evicted: the entries are in use, or the "
              "eviction strategy keeps them; release held values, or raise the limit",
              region_.limit_.limit());
}

Result<> Backing::link(Staged& staged, Origin origin) noexcept {
  const std::span<const Step> steps = staged.steps();
  const bool is_key_only = steps[0].fresh != nullptr && steps[0].fresh->is_overflowed();
  Result<> linked =
      staged.link({.origin = origin, .check_preconditions = false, .absent_removes = loads_rows_ || writes_rows_});
  if (!linked || !strategy_ || is_key_only) return linked;
  for (const Step& step : steps) {
    if (step.action == Step::Action::remove) strategy_->note_removed(step.key);
    if (step.action == Step::Action::put && !strategy_->note_stored(step.key, step.value, origin)) {
      retire(evict_claimed(step.key).value_or(nullptr));
    }
  }
  return {};
}

Result<> Backing::invalidate(std::string_view key) noexcept {
  if (StrategyHost::is_calling()) return deadlock();
  Claim claim;
  if (Result<> claimed = claims_.acquire(claim, key); !claimed) return claimed;
  settle_expiry(key);
  const Result<Entry*> old = region_.contains(key) ? drop_claimed(key, Cause::invalidate, true) : region_.missing();
  // The usual reason to invalidate is that the row has changed behind the region's back.
  ++writes_;
  loads_.make_stale(key);
  // Others may have a copy of a row that was evicted here.
  if (loads_rows_ && !old && old.error().code() == Errc::not_found) retire(region_.drop(key, Cause::doubt, false));
  if (!old) return Failure(old.error());
  if (*old != nullptr) region_.note_traffic(region_.store_.retire(**old, Resource::process));
  return {};
}

Result<> Backing::clear() {
  if (StrategyHost::is_calling()) return deadlock();
  Claim all;
  if (Result<> claimed = claims_.acquire_all(all); !claimed) return claimed;
  Result<> cleared = clear_source();
  make_loads_stale();
  if (!cleared && !outcome_is_unknown(cleared.error())) return cleared;
  Result<> erased = uses_disk_ ? checked(disk_.load()->clear()) : Result<>();
  // Once the rows are gone, their copies must go too, whatever the disk says.
  if (!erased && persistent_ && !writes_rows_) return erased;
  region_.sweep_away(Courier::caller);
  make_loads_stale();
  if (strategy_) strategy_->note_cleared();
  return cleared && persistent_ ? erased : cleared;
}

Result<> Backing::clear_source() {
  return ask_source([&](const DataSource& source) {
    if (source.clear) return source.clear();
    if (!source.write) return Result<>();
    std::unordered_set<std::string> keys;
    Result<> found = region_.for_each_entry([&](const Entry& entry) { return keys.emplace(entry.key()), true; });
    if (found && source.scan) found = source.scan([&](std::string_view key, auto) { return keys.emplace(key), true; });
    if (!found || keys.empty()) return found;
    std::vector<DataSource::Change> removals;
    removals.reserve(keys.size());
    for (const std::string& key : keys) removals.push_back({key, std::nullopt});
    return source.write(removals);
  });
}

Result<> Backing::clear_memory_only() {
  return region_.for_each_entry([&](const Entry& entry) -> Result<bool> {
    if (entry.has_value_only_on_disk()) return true;
    Step step{entry.key(), region_.index_.hash(entry.key()), Step::Action::remove};
    return write({&step, 1}).map([] { return true; });
  });
}

}  // namespace headroom::detail
