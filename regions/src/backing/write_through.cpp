#include "regions/src/backing/write_through.hpp"

#include <algorithm>

#include "base/src/scratch.hpp"

namespace headroom::detail {
namespace {

bool changes_key(const Step& step) noexcept { return step.action != Step::Action::none; }
bool outcome_is_unknown(const Error& error) noexcept {
  return error.code() == Errc::timeout || error.code() == Errc::disconnected;
}

/// Calls `use` with a span of `make(step)` for each step that changes its key. A single step needs no memory.
template <typename Make, typename Use>
Result<> with_changes(std::span<const Step> steps, Make make, Use use) noexcept {
  using Change = std::invoke_result_t<Make, const Step&>;
  if (steps.size() == 1) {
    const Change change = make(steps[0]);
    return changes_key(steps[0]) ? use(std::span(&change, 1)) : Result<>();
  }
  return guarded([&] {
    std::vector<Change> changes;
    for (const Step& step : steps) {
      if (changes_key(step)) changes.push_back(make(step));
    }
    return changes.empty() ? Result<>() : use(std::span<const Change>(changes));
  });
}

}  // namespace

Result<> WriteThrough::write(std::span<Step> steps, const Removal& removal) noexcept {
  if (InStrategy::is_active()) return deadlock();
  if (map_.is_closed()) return map_.missing();
  Result<> written = guarded([&] { return lock_and_write(steps, removal); });
  writer_.path().evictor.keep_to_limit();
  return written;
}

Result<> WriteThrough::lock_and_write(std::span<Step> steps, const Removal& removal) {
  // Declared first, so that `keys` no longer holds the old entries when this retires them.
  PendingWrite write(writer_.path(), steps);
  const Source::Handle source = parts_.source.writes() ? parts_.source.handle() : nullptr;
  Scratch<LockedKey> keys(steps.size());
  for (std::size_t i = 0; i < steps.size(); ++i) {
    if (Result<> locked = parts_.locks.lock(keys[i].lock, steps[i].key); !locked) return locked;
  }
  for (std::size_t i = 0; i < steps.size(); ++i) {
    Result<> holds = look_up(steps[i], keys[i], removal.memory_only, steps.size() > 1);
    if (map_.is_closed()) return map_.missing();  // Closing may have removed the key.
    if (!holds) return holds;
    if (steps[i].options.keep_deadline) steps[i].expires_at = keys[i].expires_at;
  }
  if (removal.must_remove && !keys[0].in_region && !parts_.source.writes() && !keys[0].has_value()) {
    make_loads_stale(steps);
    return map_.missing();
  }

  const auto traits_of = [&](const Step& step) {
    Traits traits = writer_.traits_of(step);
    traits.on_disk = parts_.disk.is_persistent();
    return traits;
  };
  if (Result<> made = write.make_entries(Origin::caller, traits_of); !made) return made;
  // Where eviction cannot fail, it waits until the source has agreed.
  const bool eviction_can_fail = parts_.evicts_under_lock();
  if (Result<> room = eviction_can_fail ? remover_.make_room(write, Origin::caller) : Result<>(); !room) return room;
  const auto key_of = [&](std::size_t i) -> const LockedKey& { return keys[i]; };
  if (parts_.source.writes() || parts_.disk.is_persistent()) write.go_to_source();
  if (Result<> written = write_source_and_disk(source, steps, key_of); !written) return written;
  if (removal.taken != nullptr) *removal.taken = keys[0].value;
  if (!eviction_can_fail) static_cast<void>(remover_.make_room(write, Origin::caller));
  return write_memory(source, write, key_of);
}

void WriteThrough::note_entry(const Entry* entry, LockedKey& key) noexcept {
  key.in_region = entry != nullptr;
  key.on_disk = entry != nullptr && entry->is_on_disk();
  key.disk_bytes = entry != nullptr ? entry->disk_bytes() : 0;
  key.expires_at = entry != nullptr && !entry->is_invalid() ? entry->expires_at() : never;
}

Result<> WriteThrough::look_up(const Step& step, LockedKey& key, bool memory_only, bool in_batch) noexcept {
  using Needs = Precondition::Kind;
  const Needs needs = step.precondition.kind;
  const bool source_writes = parts_.source.writes();
  remover_.expire_if_due(step.key);
  const Value held = map_.hold(step.key);
  const Entry* entry = entry_of(held);
  note_entry(entry, key);

  // A source that only loads may invent a value for any key, so it cannot say that a key is taken.
  const bool needs_value = needs != Needs::none && (needs != Needs::key_absent || (entry == nullptr && source_writes));
  const bool may_need_undoing = parts_.disk.is_persistent() && changes_key(step) && (in_batch || source_writes);
  const auto note_value = [&](Value value) {
    key.value = std::move(value);
    key.is_known = true;
  };
  const auto as_value = [&](const std::optional<std::string>& row) {
    return row ? map_.store().detached(step.key, *row, {}) : Value();
  };
  Result<> looked;
  Precondition precondition = step.precondition;
  if (entry != nullptr && entry->has_value()) {
    note_value(held);
  } else if (entry != nullptr && entry->has_value_only_on_disk()) {
    if ((needs_value || may_need_undoing) && !memory_only) looked = parts_.disk.read(*entry).map(note_value);
  } else if ((needs_value || (may_need_undoing && source_writes)) && parts_.source.loads() && !memory_only) {
    looked = parts_.source.load(step.key).and_then(as_value).map(note_value);
    precondition.expected_expiry = Precondition::any_time;  // A row has no deadline.
    if (key.has_value()) parts_.loads.forget_absence(step.key);
  }
  if (!looked) return looked;
  return precondition.check(key.has_value() ? entry_of(key.value) : entry);
}

Result<> WriteThrough::write_source_and_disk(const Source::Handle& source, std::span<const Step> steps, KeyOf key_of) {
  const auto change_of = [](const Step& step) {
    return DataSource::Change{step.key, step.action == Step::Action::put ? std::optional(step.value) : std::nullopt};
  };
  const auto to_source = [&](auto changes) { return parts_.source.write(source, changes); };
  Result<> written = parts_.source.writes() ? with_changes(steps, change_of, to_source) : Result<>();
  make_loads_stale(steps);  // A load that began before this point may have read the old row.
  if (!written) {
    if (outcome_is_unknown(written.error())) drop_copies(steps);
    return written;
  }
  if (parts_.disk.is_persistent()) written = write_disk(steps);
  if (!written) undo(source, steps, key_of, false);
  return written;
}

Result<> WriteThrough::write_disk(std::span<const Step> steps) {
  const auto record_of = [&](const Step& step) {
    return step.fresh != nullptr ? parts_.disk.record_of(step.key, step.value, step.fresh->traits())
                                 : DiskRecord{step.key, DiskRecord::State::erased};
  };
  return with_changes(steps, record_of, [&](auto records) { return parts_.disk.write(records); });
}

Result<> WriteThrough::write_memory(const Source::Handle& source, PendingWrite& write, KeyOf key_of) noexcept {
  const std::span<const Step> steps = write.steps();
  const bool is_persistent = parts_.disk.is_persistent();
  Result<> linked = link(write, {});
  make_loads_stale(steps);  // A load that began meanwhile may have found the old value in memory.
  if (!linked) {
    // The write stands if later reads will find it: after a restart, or by loading it.
    if (linked.error().code() == Errc::closed) return parts_.source.writes() || is_persistent ? Result<>() : linked;
    if (is_persistent || !parts_.source.writes() || !parts_.source.loads()) {
      undo(source, steps, key_of, is_persistent);
      return linked;
    }
    drop_copies(steps);
  }
  for (std::size_t i = 0; i < steps.size(); ++i) {
    if (changes_key(steps[i])) erase_overflowed_value(steps[i].key, key_of(i));
  }
  return {};
}

// Not if the new value has overflowed already. A failure only wastes space.
void WriteThrough::erase_overflowed_value(std::string_view key, const LockedKey& before) noexcept {
  if (!before.on_disk || parts_.disk.is_persistent()) return;
  const Value held = map_.hold(key);
  if (entry_of(held) == nullptr || !entry_of(held)->is_on_disk()) parts_.disk.erase_leftover(key, before.disk_bytes);
}

Result<> WriteThrough::link(PendingWrite& write, LinkOptions options) noexcept {
  const std::span<const Step> steps = write.steps();
  const bool is_key_only = steps[0].fresh != nullptr && steps[0].fresh->is_overflowed();
  options.announce_absent_keys = parts_.source.loads() || parts_.source.writes();
  Result<> linked = write.link(options);
  if (!linked || !parts_.strategy || is_key_only) return linked;
  for (const Step& step : steps) {
    if (step.action == Step::Action::remove) parts_.strategy->note_removed(step.key);
    if (step.action == Step::Action::put && !parts_.strategy->note_stored(step.key, step.value, options.origin)) {
      remover_.evict(step.key);
    }
  }
  return {};
}

Result<> WriteThrough::store(std::string_view key, std::string_view value, const Traits& traits,
                             Origin origin) noexcept {
  if (Result<> fits = writer_.path().admission.check_sizes(key, value, traits); !fits) return fits;
  Traits stored = traits;
  stored.on_disk = stored.on_disk || (parts_.disk.is_persistent() && origin == Origin::source);
  Step step{key, map_.index().hash(key), Step::Action::put, value};
  PendingWrite write(writer_.path(), {&step, 1});
  return write.make_entries(origin, [&](const Step&) { return stored; }).and_then([&] {
    return store(write, {.origin = origin});
  });
}

Result<> WriteThrough::store(PendingWrite& write, LinkOptions options) noexcept {
  const bool goes_to_disk = parts_.disk.is_persistent() && options.origin == Origin::source;
  return remover_.make_room(write, options.origin)
      .and_then([&] { return goes_to_disk ? write_disk(write.steps()) : Result<>(); })
      .and_then([&] { return link(write, options); });
}

void WriteThrough::undo(const Source::Handle& source, std::span<const Step> steps, KeyOf key_of,
                        bool disk_too) noexcept {
  const auto before = [&](const Step& step) -> const LockedKey& {
    return key_of(static_cast<std::size_t>(&step - steps.data()));
  };
  const auto old_record = [&](const Step& step) {
    const LockedKey& old = before(step);
    if (!old.in_region) return DiskRecord{step.key, DiskRecord::State::erased};
    const Traits traits = old.on_disk && old.has_value() ? entry_of(old.value)->traits() : Traits{.invalid = true};
    return parts_.disk.record_of(step.key, old.value.view(), traits);
  };
  if (disk_too)
    static_cast<void>(with_changes(steps, old_record, [&](auto records) { return parts_.disk.write(records); }));
  if (!parts_.source.writes()) return;

  const auto is_known = [&](const Step& step) { return !changes_key(step) || before(step).is_known; };
  const auto old_row = [&](const Step& step) {
    const LockedKey& old = before(step);
    return DataSource::Change{step.key, old.has_value() ? std::optional(old.value.view()) : std::nullopt};
  };
  const auto to_source = [&](auto changes) { return parts_.source.write(source, changes); };
  if (!std::ranges::all_of(steps, is_known) || !with_changes(steps, old_row, to_source)) drop_copies(steps);
  make_loads_stale(steps);
}

void WriteThrough::drop_copies(std::span<const Step> steps) noexcept {
  for (const Step& step : steps) {
    if (changes_key(step)) static_cast<void>(remover_.drop(step.key, Cause::source_outcome_unknown, false));
  }
}

void WriteThrough::make_loads_stale(std::span<const Step> steps) noexcept {
  if (!parts_.source.loads() && !parts_.source.scans()) return;
  for (const Step& step : steps) {
    if (changes_key(step)) parts_.loads.make_stale(step.key);
  }
}

Result<> WriteThrough::invalidate(std::string_view key) noexcept {
  if (InStrategy::is_active()) return deadlock();
  KeyLock lock;
  if (Result<> locked = parts_.locks.lock(lock, key); !locked) return locked;
  remover_.expire_if_due(key);
  const Result<std::size_t> freed = map_.contains(key) ? remover_.drop(key, Cause::invalidate, true) : map_.missing();
  // The usual reason to invalidate is that someone else has changed the row.
  parts_.loads.make_stale(key);
  // A local cache may have a copy of a row that was evicted here.
  if (parts_.source.loads() && !freed && freed.error().code() == Errc::not_found) {
    static_cast<void>(writer_.drop(key, Cause::source_outcome_unknown, false));
  }
  return freed.map([&](std::size_t bytes) { writer_.path().admission.note_freed(bytes); });
}

Result<> WriteThrough::clear() noexcept {
  if (InStrategy::is_active()) return deadlock();
  KeyLock all;
  if (Result<> locked = parts_.locks.lock_all(all); !locked) return locked;
  Result<> cleared = parts_.source.clear();
  parts_.loads.make_all_stale();
  if (!cleared && !outcome_is_unknown(cleared.error())) return cleared;
  Result<> erased = parts_.disk.is_used() ? parts_.disk.clear() : Result<>();
  // Once the source's rows are gone, their copies must go too, even if the disk has failed.
  if (!erased && parts_.disk.is_persistent() && !parts_.source.writes()) return erased;
  writer_.clear(Delivery::by_caller);
  parts_.loads.make_all_stale();
  if (parts_.strategy) parts_.strategy->note_cleared();
  return cleared && parts_.disk.is_persistent() ? erased : cleared;
}

Result<> WriteThrough::remove_keys_in_memory() {
  return map_.for_each([&](const Entry& entry) -> Result<bool> {
    if (entry.has_value_only_on_disk()) return true;
    Step step{entry.key(), map_.index().hash(entry.key()), Step::Action::remove};
    const Result<> removed = write({&step, 1});
    map_.listeners()->deliver_callers_events();
    return removed.map([] { return true; });
  });
}

}  // namespace headroom::detail
