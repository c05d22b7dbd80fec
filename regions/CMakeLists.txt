headroom_core_module(
  src/backing.cpp src/backing_eviction.cpp src/backing_reads.cpp src/backing_writes.cpp src/cache.cpp
  src/cache_core.cpp src/claims.cpp src/dispatcher.cpp src/entry_mover.cpp src/expirer.cpp src/hazards.cpp
  src/internals.cpp src/key_hash.cpp src/listeners.cpp src/loads.cpp src/priority_eviction.cpp src/region_batches.cpp
  src/region_core.cpp src/region_expiry.cpp src/registry.cpp src/relief.cpp src/resize.cpp src/segment.cpp
  src/staged.cpp src/strategy_host.cpp src/validation.cpp src/watermarks.cpp
  HOT src/adaptive.cpp src/admission.cpp src/entry_store.cpp src/index.cpp src/region.cpp src/region_eviction.cpp
  src/region_linking.cpp src/region_reads.cpp src/region_writes.cpp src/table.cpp)
