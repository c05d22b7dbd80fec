#include "regions/src/snapshot/restorer.hpp"

namespace headroom::detail::snapshot {

Result<> Restorer::restore(BlockReader& block) {
  constexpr std::size_t lookahead = 8;
  const std::span<const Record> records = block.records();
  const std::shared_ptr<RegionCore> region = cache_.regions.find(block.region());
  if (!region || !takes_part(*region)) {
    stats_.without_region += records.size();
    return cache_.check_open();
  }
  region->expiry().note_access(Access::write);
  const Index& index = region->map().index();
  hashes_.clear();
  for (const Record& record : records) hashes_.push_back(index.hash(record.key));
  room_ = 0;

  const Moment moment(cache_.clock);
  for (std::size_t i = 0; i < records.size(); ++i) {
    if (i + lookahead < records.size()) index.prefetch_for_write(hashes_[i + lookahead]);
    const Result<Fate> fate = restore(*region, block, records[i], hashes_[i], moment);
    region->map().listeners()->deliver_callers_events();
    if (!fate) return Failure(fate.error());
    ++(stats_.**fate);
  }
  region->evictor().keep_to_limit();
  return cache_.check_open();
}

Result<Restorer::Fate> Restorer::restore(RegionCore& region, BlockReader& block, const Record& record, Hash hash,
                                         const Moment& moment) {
  Traits traits = region.map().deadlines().traits_for_restored();
  if (record.deadline) {
    const std::optional<TimePoint> deadline = moment.deadline(*record.deadline);
    if (!deadline) return &SnapshotStats::expired;
    if (Result<> started = region.expiry().prepare(true); !started) return Failure(started.error());
    traits.expires_at = *deadline;
  }
  if (!has_room(region, record, traits)) {
    return region.map().contains(record.key) ? &SnapshotStats::already_present : &SnapshotStats::without_room;
  }
  Step step{record.key, hash, Step::Action::put, record.value, {}, {Precondition::Kind::key_absent}};
  const Result<> stored = store(region, block, record, step, traits);
  if (stored) return &SnapshotStats::entries;
  switch (stored.error().code()) {
    case Errc::already_exists: return &SnapshotStats::already_present;
    case Errc::closed: return &SnapshotStats::without_region;
    case Errc::low_memory:
    case Errc::out_of_off_heap_memory:
    case Errc::too_large: return &SnapshotStats::without_room;
    default: return Failure(stored.error());
  }
}

Result<> Restorer::store(RegionCore& region, BlockReader& block, const Record& record, Step& step,
                         const Traits& traits) {
  const WritePath& path = region.writer().path();
  Backing* const backing = region.backing();
  KeyLock lock;
  PendingWrite write(path, {&step, 1});
  const auto fill = [&] {
    path.map.restore_uses(*step.fresh, record.uses);
    if (!block.is_large()) return Result<>();
    step.value = step.fresh->value();
    return block.read_large_value(step.fresh->value_to_fill());
  };
  const LinkOptions options{.origin = Origin::snapshot, .is_cold = record.is_cold};
  return path.admission.check_sizes(step.key, step.value, traits)
      .and_then([&] { return backing != nullptr ? backing->lock_to_restore(lock, step.key) : Result<>(); })
      .and_then(
          [&] { return path.map.contains(step.key) ? fail(Errc::already_exists, "the key is present") : Result<>(); })
      .and_then([&] { return write.make_entries(Origin::snapshot, [&](const Step&) { return traits; }); })
      .and_then(fill)
      .and_then([&] { return backing != nullptr ? backing->writer().store(write, options) : write.link(options); });
}

bool Restorer::has_room(RegionCore& region, const Record& record, const Traits& traits) noexcept {
  EntryMap& map = region.map();
  Admission& admission = region.writer().path().admission;
  // These two kinds of region must lose nothing, so they take what they can, as they would from `put`.
  if (!map.evicts()) return true;
  if (region.options().eviction_action == EvictionAction::overflow_to_disk) {
    // Its own values go to the disk first. A put might evict another region's better entries instead.
    constexpr std::size_t room_for_index = 256_KiB;  // Tables grow in steps, and leave their old blocks for a while.
    const auto would_evict = [&] {
      const auto is_evicting = [&](Resource resource) { return cache_.resources.evicting(resource); };
      return !admission.has_headroom(record.key, record.value, room_for_index) ||
             std::ranges::any_of(all_resources, is_evicting);
    };
    while (!map.contains(record.key) && would_evict() && region.evictor().evict_for_limit({})) {
    }
    return true;
  }
  const std::size_t size = Entry::size_for(record.key, record.value, traits);
  std::size_t& smallest_refused = smallest_refused_.try_emplace(map.id(), SIZE_MAX).first->second;
  if (size >= smallest_refused || !map.limit().has_room(map.limit().weight_of_size(size), 0)) return false;
  if (size <= room_) {
    room_ -= size;
  } else if (admission.has_headroom(record.key, record.value)) {
    room_ = cache_.resources.report_step() / 4;  // It leaves a whole step free, which the other threads share.
  } else {
    smallest_refused = size / 2;  // Only much smaller entries are worth taking out of turn.
  }
  return size < smallest_refused;
}

}  // namespace headroom::detail::snapshot
