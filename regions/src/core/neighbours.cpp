#include "regions/src/core/neighbours.hpp"

#include <boost/intrusive/list.hpp>

namespace headroom::detail {
namespace {

struct Neighbourhood {
  Mutex mutex;
  boost::intrusive::list<Neighbour> caches HEADROOM_GUARDED_BY(mutex);
};

// It is never destroyed, since a host's global cache may outlive any static. A forked child starts a new one.
Neighbourhood& neighbourhood() noexcept {
  alignas(Neighbourhood) static std::array<std::byte, sizeof(Neighbourhood)> storage;
  static Neighbourhood* const all = [] {
    call_in_forked_child([] { new (storage.data()) Neighbourhood; });
    return new (storage.data()) Neighbourhood;
  }();
  return *all;
}

}  // namespace

Neighbour::Neighbour(EntryStore& store) noexcept : store_(store) {
  Neighbourhood& all = neighbourhood();
  const Lock lock(all.mutex);
  all.caches.push_back(*this);
}

Neighbour::~Neighbour() {
  Neighbourhood& all = neighbourhood();
  const Lock lock(all.mutex);
  all.caches.erase(all.caches.iterator_to(*this));
}

std::int64_t Neighbour::heap_bytes() noexcept {
  Neighbourhood& all = neighbourhood();
  const Lock lock(all.mutex);
  std::int64_t bytes = 0;
  for (const Neighbour& cache : all.caches) bytes += cache.store_.charged(Resource::heap);
  return bytes;
}

ArenaFootprint Neighbour::arenas() const noexcept {
  Neighbourhood& all = neighbourhood();
  const Lock lock(all.mutex);
  ArenaFootprint sum;
  for (const Neighbour& cache : all.caches) {
    EntryStore& store = cache.store_;
    sum.resident += store.arena().slabs().resident_bytes();
    if (&cache == this || cache.is_pressed_)
      sum.releasable += store.defragmenter().releasable_bytes(store.off_heap_bytes());
  }
  return sum;
}

}  // namespace headroom::detail
