#include "regions/src/index/index.hpp"

#include <algorithm>
#include <array>
#include <thread>
#include <utility>

#include "base/src/errors.hpp"

namespace headroom::detail {
namespace {

constexpr std::uint32_t split_size = 4096;
constexpr std::uint32_t min_patience = 64;
constexpr std::uint32_t smallest_contended_split = 128;
constexpr std::size_t contended_segments_per_processor = 16;

Adaptive::Weighing weighing_for(EvictionOrder order, Index::Sizes sizes) noexcept {
  if (order != EvictionOrder::hits_per_byte) return Adaptive::Weighing::none;
  return sizes == Index::Sizes::of_entries ? Adaptive::Weighing::by_size : Adaptive::Weighing::by_stated_size;
}

std::int64_t signed_bytes(std::size_t bytes) noexcept { return static_cast<std::int64_t>(bytes); }

}  // namespace

Index::Directory::Directory(std::uint32_t buckets, unsigned position_shift)
    : shift(position_shift), size(std::size_t{buckets} << (32 - shift)), tables(size), segments(size) {}

Index::Index(RegionId region, std::uint32_t buckets, EvictionOrder order, KeyHash hash, EntryStore& store,
             DeadlineQueue& deadlines, Sizes sizes)
    : buckets_(buckets),
      adaptive_(is_adaptive(order)),
      weighing_(weighing_for(order, sizes)),
      region_(region),
      hash_(hash),
      store_(store),
      deadlines_(deadlines),
      segment_memory_(buckets * sizeof(Segment), std::pmr::new_delete_resource()) {
  Directory& directory = *directories_.emplace_back(std::make_unique<Directory>(buckets, 32));
  for (std::uint32_t bucket = 0; bucket < buckets; ++bucket) {
    directory.tables[bucket] = Table().pack();
    directory.segments[bucket] = &new_segment(Position{bucket} << 32U, 0);
  }
  directory_ = &directory;
  count_bytes(signed_bytes(directory.bytes() + buckets * sizeof(Segment)));
}

Index::~Index() { count_bytes(-signed_bytes(bytes())); }

void Index::prefetch_entry(Hash hash, HazardGuard& guard) const noexcept {
  const std::atomic<std::uint64_t>& route = route_to(hash);
  const std::uint64_t packed = route.load(std::memory_order_acquire);
  if (!guard.announce_table(Table::unpack(packed).block()) || packed == no_table ||
      route.load(std::memory_order_acquire) != packed)
    return;
  Table::unpack(packed).probe(hash, [](const std::atomic<std::uint64_t>& cell, Slot) {
    Entry::prefetch(Cell(cell.load(std::memory_order_relaxed)).entry());
    return true;
  });
}

bool Index::rebuild(Segment& segment, std::uint32_t more, Contents::Margin margin) noexcept {
  const Contents old = segment.contents;
  std::optional<Contents> fresh = Contents::with_room_for(old.order.size() + more, rings(), margin);
  if (!fresh) return false;
  old.order.for_each_cell(
      old.table, [&](Cell cell) { fresh->insert(hash_(cell.entry()->key()), *cell.entry(), cell.standing()); });
  install(segment, *fresh);
  if (more != 0 && !segment.adaptive.is_evicting()) set_ghosts_aside(segment);
  if (!old.table.is_shared_empty()) store_.retire(old.table.to_retire());
  return true;
}

bool Index::split(Segment& segment) noexcept {
  const Contents old = segment.contents;
  const Position middle = segment.start + (segment.end() - segment.start) / 2;
  // Each key is a cache miss, so it is hashed only once.
  const std::unique_ptr<Hash[]> hashes(new (std::nothrow) Hash[old.order.size()]);  // NOLINT(*-avoid-c-arrays)
  if (!hashes) return false;
  std::uint32_t upper_size = 0;
  old.order.for_each(old.table, [&, next = hashes.get()](Entry& entry) mutable {
    *next = hash_(entry.key());
    upper_size += position(*next++) >= middle ? 1U : 0U;
  });
  // Keys with the same hash cannot be separated, and splitting again and again would only grow the directory.
  if (std::min(upper_size, old.order.size() - upper_size) <= old.order.size() / 8) return false;

  std::optional<Contents> lower = Contents::with_room_for(old.order.size() - upper_size, rings());
  std::optional<Contents> upper = Contents::with_room_for(upper_size, rings());
  if (lower && upper) {
    old.order.for_each_cell(old.table, [&, next = hashes.get()](Cell cell) mutable {
      const Hash hash = *next++;
      (position(hash) >= middle ? upper : lower)->insert(hash, *cell.entry(), cell.standing());
    });
    const Lock lock(directory_mutex_);
    if (Segment* sibling = add_upper_half(segment)) {
      const Lock sibling_lock(sibling->lock);  // Nobody can have it: the directory does not lead there yet.
      sibling->contents = *upper;
      publish_size(*sibling);
      reset_timers(*sibling, segment.timers.earliest());
      reset_timers(segment, segment.timers.earliest());
      segment.contents = *lower;
      publish_size(segment);
      ++segment.depth;
      // Readers must all be on the new tables before any writer can change one.
      route(segment.start, middle, lower->table);
      route(middle, sibling->end(), upper->table);
      Directory& directory = *directories_.back();
      for (Position at = middle >> directory.shift; at < sibling->end() >> directory.shift; ++at) {
        directory.segments[at].store(sibling, std::memory_order_release);
      }
      count_bytes(signed_bytes(lower->table.bytes() + upper->table.bytes()) - signed_bytes(old.table.bytes()));
      set_ghosts_aside(segment);
      set_ghosts_aside(*sibling);
      store_.retire(old.table.to_retire());
      return true;
    }
  }
  if (lower) lower->table.deallocate();
  if (upper) upper->table.deallocate();
  return false;
}

Segment* Index::add_upper_half(const Segment& segment) noexcept {
  try {
    const auto depth = static_cast<std::uint8_t>(segment.depth + 1);
    if (32U - depth < directories_.back()->shift) double_directory();
    Segment& upper = new_segment(segment.start + (segment.end() - segment.start) / 2, depth);
    count_bytes(sizeof(Segment));
    return &upper;
  } catch (const std::bad_alloc&) {
    return nullptr;
  }
}

Segment& Index::new_segment(Position start, std::uint8_t depth) {
  void* memory = segment_memory_.allocate(sizeof(Segment), alignof(Segment));
  std::unique_ptr<Segment, DestroyInPlace> segment(new (memory) Segment(region_, start, depth));
  return *segments_.emplace_back(std::move(segment));
}

void Index::double_directory() {
  Directory& old = *directories_.back();
  Directory& doubled = *directories_.emplace_back(std::make_unique<Directory>(buckets_, old.shift - 1));
  for (std::size_t at = 0; at < doubled.tables.size(); ++at) {
    doubled.tables[at].store(old.tables[at / 2].load(std::memory_order_relaxed), std::memory_order_relaxed);
    doubled.segments[at].store(old.segments[at / 2].load(std::memory_order_relaxed), std::memory_order_relaxed);
  }
  directory_.store(&doubled, std::memory_order_release);
  for (std::atomic<std::uint64_t>& table : old.tables) table.store(no_table, std::memory_order_release);
  count_bytes(signed_bytes(doubled.bytes()));
}

Contents Index::install(Segment& segment, Contents contents) noexcept {
  reset_timers(segment, contents.order.size() != 0 ? segment.timers.earliest() : never);
  const Lock lock(directory_mutex_);
  route(segment.start, segment.end(), contents.table);
  count_bytes(signed_bytes(contents.table.bytes()) - signed_bytes(segment.contents.table.bytes()));
  return std::exchange(segment.contents, contents);
}

void Index::route(Position from, Position to, Table table) noexcept {
  Directory& directory = *directories_.back();
  for (Position at = from >> directory.shift; at < to >> directory.shift; ++at) {
    directory.tables[at].store(table.pack(), std::memory_order_release);
  }
}

void Index::resize_ghosts(Segment& segment, std::uint32_t entries) noexcept {
  const std::size_t before = segment.adaptive.bytes();
  segment.adaptive.resize(entries);
  count_bytes(signed_bytes(segment.adaptive.bytes()) - signed_bytes(before));
}

void Index::set_ghosts_aside(Segment& segment) noexcept {
  if (!adaptive_) return;
  resize_ghosts(segment, segment.contents.order.size() * 9 / 8);
  segment.adaptive.set_aside();
}

void Index::reset_timers(Segment& segment, TimePoint earliest) noexcept {
  count_bytes(-signed_bytes(segment.timers.bytes(segment.contents.table)));
  if (earliest != segment.timers.earliest()) deadlines_.schedule(segment.deadline_node, earliest);
  segment.timers.reset(earliest);
}

[[gnu::noinline]] void Index::set_occupied(Segment& segment, bool is_occupied) noexcept {
  const Lock lock(occupied_lock_);
  if (is_occupied) {
    occupied_.push_back(segment);
  } else {
    occupied_.erase(occupied_.iterator_to(segment));
  }
}

std::size_t Index::occupied_segments() noexcept {
  const Lock lock(occupied_lock_);
  return occupied_.size();
}

std::optional<Position> Index::next_occupied_segment() noexcept {
  const Lock lock(occupied_lock_);
  if (occupied_.empty()) return std::nullopt;
  occupied_.splice(occupied_.end(), occupied_, occupied_.begin());
  return occupied_.back().start;
}

void Index::count_bytes(std::int64_t change) noexcept {
  bytes_.fetch_add(static_cast<std::size_t>(change), std::memory_order_relaxed);
  store_.charge(Resource::heap, change);
}

[[gnu::noinline]] void Index::Locked::insert_as_oldest(Hash hash, Entry& entry, bool is_cold) noexcept {
  auto& [table, order] = **this;
  const Slot slot = table.insert(hash, Cell(entry, is_cold && index_.adaptive_ ? Standing::demoted : Standing::hot));
  order.queue_of(table.cell(slot)).push_front(table, slot, table.cell(slot));
  note_deadline(slot, entry);
  ++order.insertions;
}

void Index::Locked::fetch_victims(std::uint32_t count) const noexcept {
  auto& [table, order] = **this;
  if (order.evictable() == 0) return;
  // Some of the entries at the front will get a second chance.
  if (index_.adaptive_) {
    order.cold.fetch_front(table, count + count / 4, SlotQueue::Fetch::keys);
  } else {
    order.hot.fetch_front(table, count + count / 4, SlotQueue::Fetch::headers);
  }
}

inline void Index::Locked::prepare_to_evict(Exemptions& exempt) noexcept HEADROOM_UNCHECKED_LOCKING {
  const std::uint32_t evictable = segment_->contents.order.evictable();
  // A small region is searched whole. In a large one the search stays short, even if every entry is held.
  exempt.patience = std::min(evictable, std::max(min_patience, 2 * split_size >> segment_->depth));
  if (exempt.on_heap) exempt.patience = evictable;  // Those in the arena may all be at the back.
  // The key is seldom in this segment, and comparing it with each victim's would be a cache miss.
  if (exempt.key != nullptr && !segment_->covers(index_.position(index_.hash(*exempt.key)))) exempt.key = nullptr;
  if (index_.adaptive_ && !segment_->adaptive.suits(evictable)) index_.resize_ghosts(*segment_, evictable);
}

inline Slot Index::Locked::choose_victim(Exemptions& exempt) noexcept {
  auto& [table, order] = **this;
  return index_.adaptive_ ? segment_->adaptive.choose_victim(table, order, exempt, index_.weighing_)
                          : order.choose_victim(table, exempt);
}

std::uint32_t Index::Locked::evict(std::span<Entry*> victims, std::size_t bytes, Exemptions exempt) noexcept {
  // The work that needs a victim's hash causes cache misses, so it is prefetched in the loop and done after it.
  struct Hashed {
    Hash hash;
    Slot slot;
    Standing standing;
  };
  std::array<Hashed, EntryStore::max_run> hashed;  // NOLINT(*-member-init): only the first `hashed_count` are read.
  std::size_t hashed_count = 0;

  auto& [table, order] = **this;
  prepare_to_evict(exempt);
  std::uint32_t count = 0;
  for (std::size_t found = 0; count < victims.size() && found < bytes;) {
    const Slot slot = choose_victim(exempt);
    if (slot == no_slot) break;
    const Cell cell = table.cell(slot);
    order.queue_of(cell).pop_front(table);
    table.erase(slot);
    if (index_.adaptive_ || cell.is_displaced()) {
      const Hash hash = index_.hash(cell.entry()->key());
      if (index_.adaptive_) segment_->adaptive.prefetch(hash);
      if (cell.is_displaced()) table.prefetch_for_insert(hash);
      hashed[hashed_count++] = {hash, slot, cell.standing()};
    }
    victims[count++] = cell.entry();
    found += cell.entry()->size();
  }
  for (const Hashed& victim : std::span(hashed.data(), hashed_count)) {
    table.uncount_overflow(victim.hash, victim.slot);
    if (index_.adaptive_) segment_->adaptive.remember(victim.hash, victim.standing);
  }
  return count;
}

Entry* Index::Locked::nominate(Exemptions exempt) noexcept {
  prepare_to_evict(exempt);
  const Slot slot = choose_victim(exempt);
  if (slot == no_slot) return nullptr;
  const Cell cell = (*this)->table.cell(slot);
  if (index_.adaptive_) segment_->adaptive.remember(index_.hash(cell.entry()->key()), cell.standing());
  (*this)->order.requeue_front((*this)->table, slot, cell.standing());
  return cell.entry();
}

[[gnu::noinline]] Result<bool> Index::Locked::grow(std::uint32_t more) noexcept HEADROOM_UNCHECKED_LOCKING {
  const std::uint32_t size = segment_->contents.order.size();
  if (size >= split_size && index_.split(*segment_)) return false;
  if (size + more > Table::max_groups * Table::lanes * 4 / 5) {
    return fail(Errc::low_memory, "a segment of the index is full, with {} keys that it cannot split", size);
  }
  if (!index_.rebuild(*segment_, more)) return malloc_failed();
  return true;
}

void Index::Locked::sweep(TimePoint now, FunctionRef<bool(Slot)> take) noexcept HEADROOM_UNCHECKED_LOCKING {
  const Table table = segment_->contents.table;
  if (segment_->contents.order.size() == 0) {
    index_.reset_timers(*segment_, never);
  } else if (segment_->timers.earliest() <= now) {
    const std::size_t before = segment_->timers.bytes(table);
    segment_->timers.sweep(table, now, take);
    if (segment_->timers.bytes(table) != before)
      index_.count_bytes(signed_bytes(segment_->timers.bytes(table) - before));
  }
  index_.deadlines_.schedule(segment_->deadline_node, segment_->timers.earliest());
}

Contents Index::Locked::take_contents() noexcept HEADROOM_UNCHECKED_LOCKING {
  index_.resize_ghosts(*segment_, 0);
  return segment_->contents.table.is_shared_empty() ? Contents() : index_.install(*segment_, Contents());
}

void Index::Locked::tighten() noexcept HEADROOM_UNCHECKED_LOCKING {
  segment_->contents.order.insertions = 0;
  if (segment_->contents.is_loose()) index_.rebuild(*segment_, 0, Contents::Margin::to_stay);
}

[[gnu::noinline]] void Index::Locked::reshape() noexcept HEADROOM_UNCHECKED_LOCKING {
  if (segment_->contents.is_sparse()) {
    index_.resize_ghosts(*segment_, 0);
    index_.rebuild(*segment_);
    return;
  }
  if (segment_->contents.has_settled()) {
    tighten();
    return;
  }
  static const std::size_t enough_segments = contended_segments_per_processor * std::thread::hardware_concurrency();
  segment_->collisions = 0;
  if (segment_->size >= smallest_contended_split && std::size_t{index_.buckets_} << segment_->depth < enough_segments) {
    index_.split(*segment_);
  }
}

}  // namespace headroom::detail
